"""Concave functions of a cone's rows, such as ln p, and their sums. They know nothing of a feasible set or a step."""
