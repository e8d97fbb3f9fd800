"""The values that users hold: a problem, the options, the progress and the result."""
