"""Each cone's term of the Schur complement `G'W'WG`."""
