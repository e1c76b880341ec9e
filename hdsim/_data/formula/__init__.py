"""patsy's formulas, with ``.`` and at any number of columns.

patsy parses the formula, evaluates each factor and chooses the contrasts. The term algebra and the
assembly of columns are done here, because patsy's own recurse once for each term and cannot be
stored.
"""
