"""Factorisations of the KKT system `[N A'; A 0]`, for a Schur complement N."""
