"""Rewrites of a problem, each with its inverse, and the program that the solver sees."""
