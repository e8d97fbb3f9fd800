"""Eigenvalues, and tests of definiteness."""
