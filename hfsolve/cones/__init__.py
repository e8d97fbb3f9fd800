"""One hyperbolic polynomial per file, behind the protocols of `protocol`."""
