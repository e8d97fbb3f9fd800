"""Find the face of the semidefinite cone to which a side is confined. Whoever then reduces the problem asks here.

`exposing` finds it from the data in doubles, `forced_zeros` from their pattern exactly, and `kernels` from a point.
"""
