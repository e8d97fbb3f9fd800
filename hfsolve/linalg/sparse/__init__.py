"""Sparse matrices: their structure, orderings and factorisations."""
