"""Weighted sums of outer products, `M(s) = sum s_i a_i a_i'`, without ever forming one of the products."""
