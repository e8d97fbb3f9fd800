"""Look for certificates that `hfsolve.rigorous` accepts. A mistake here can cost a proof, but never fake one."""
