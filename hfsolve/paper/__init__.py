"""Renegar's method: the smoothing, AGM, MainAlgo and the radial step. It knows no cone and no route."""
