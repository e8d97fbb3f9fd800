"""Many files in one run: a row for each, on this machine or on a cluster."""
