"""Look for certificates that `hfsolve.proof_check` accepts. A mistake here can cost a proof, but never fake one."""
