"""How a lasso solve can end. Apart from the kernels, so that reading it does not import numba."""

SOLVED = 0
CROWDED = 1  # more active columns than the caller allowed
UNBOUNDED = 2  # no minimum: possible only where the linear term is not X'y
FAILED = 3  # out of iterations
UNCHECKED = 4  # solved on some columns, while others may break their KKT conditions
