"""The table of costs, in the seconds of one nominal core. Plans and budgets count these, and never read a clock."""

# One operation of a dense product or factorisation.
DENSE_FLOP = 3e-11
# One operation of a sparse factorisation that goes a column at a time.
COLUMN_FLOP = 8e-10
# The same where only the sizes are known: an average over that and the multifrontal one.
SPARSE_FLOP = 3e-10
# Setting up one front of a multifrontal factorisation, and each of its entries.
FRONT, FRONT_ENTRY = 1.5e-4, 1e-8
# One number that passes through NumPy.
STREAM = 2e-9
# An eigendecomposition, for each unit of the order cubed.
EIGEN_CUBE = 1e-10
# One of a polynomial's operations in a pass of the kernels, and the call around a pass.
KERNEL_OPERATION, KERNEL_CALL = 2e-9, 1e-4
# One operation on fractions of few digits.
FRACTION_OPERATION = 4e-6
# The interpreter's own share of a gradient.
OVERHEAD = 3e-4
