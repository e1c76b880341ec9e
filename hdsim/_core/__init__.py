"""The mathematics, on arrays alone.

Nothing here imports pandas, patsy, statsmodels or the rest of hdsim.

Matrices hold one variable a *row*, so that each is contiguous: a design is ``p x n``, a block
of directions ``k x n`` and a table of draws ``k x n_boot``. Equation numbers are those of
Zhang and Cheng (2017).
"""
