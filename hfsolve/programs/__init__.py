"""A standardised problem as a route holds it: one affine map into a product cone, or one block-diagonal matrix."""
