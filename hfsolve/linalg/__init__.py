"""Projections onto subspaces, partial spectra, and proofs of definiteness."""
