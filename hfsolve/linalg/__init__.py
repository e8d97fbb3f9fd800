"""Linear algebra that knows nothing of cones."""
