"""Ways to evaluate a hyperbolic polynomial, and what can be learnt about its roots from `grad ln p` alone."""
