"""What the iteration asks of a cone: `protocol.py`, one file for each kind of cone, and their product."""
