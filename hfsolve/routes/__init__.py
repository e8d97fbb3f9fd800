"""The routes, a folder each. A route brings points near the optimum; the verifier makes them an answer."""
