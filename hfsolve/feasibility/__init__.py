"""Feasible points: a first interior one, the step inwards from any other, and the way back onto the equations."""
