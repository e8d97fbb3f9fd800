"""What the iteration asks of linear algebra: `protocol.py`, and the solvers that `routes/common` does not have."""
