"""An order of rows that depends on their contents alone, not on units, signs or position.

Folds and draws are assigned in this order, so shuffling the data changes no result.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .arrays import Indices, Matrix, Vector, cached_blocks, probe, renumbered

# Keys are rounded so that rows which tie in exact arithmetic tie here too.
_DIGITS = 7


def canonical_order(
    exog: Matrix,
    y: Vector,
    weights: Vector,
    frequencies: Vector,
    centre: bool,
    ignored: list[int],
    clusters: Indices | None,
    labels: Sequence[Indices] = (),
) -> Indices:
    """Sort rows (of an n x p ``exog``) by their standardized norm, keeping clusters together.

    Rows that are alike are told apart by the other rows that share their ``labels`` or cluster.
    A row with a frequency takes the place that so many repeats of it would.
    """
    n, p = exog.shape
    nobs = frequencies.sum()
    means = frequencies @ exog / nobs if centre else np.zeros(p)
    outcome = y - frequencies @ y / nobs if centre else y
    outcome = outcome / (np.sqrt(frequencies @ outcome**2 / nobs) or 1.0)
    squares = np.zeros(p)
    products = np.zeros(p)
    for block in cached_blocks(n, p):
        rows = exog[block] - means
        products += (frequencies[block] * outcome[block]) @ rows
        squares += frequencies[block] @ np.square(rows, out=rows)
    varies = squares > nobs * (1e-14 * means) ** 2
    varies[ignored] = False
    inverse = np.divide(nobs, squares, out=np.zeros(p), where=varies)
    uneven = np.zeros(p)
    uneven[varies] = 1.5 + probe(int(varies.sum()))
    norms = np.empty((n, 2))
    fitted = np.empty(n)
    for block in cached_blocks(n, p):
        rows = exog[block] - means
        fitted[block] = rows @ (uneven * inverse * products / nobs)
        norms[block] = np.square(rows, out=rows) @ np.column_stack([inverse, uneven * inverse])
    # The later keys only break ties, which are common with binary columns.
    keys = [
        *(norms.T / max(varies.sum(), 1)),
        outcome**2,
        fitted * outcome,
        weights / frequencies / (weights / frequencies).max(),
    ]
    order = np.argsort(first := np.round(keys[0], _DIGITS))
    same = first[order[1:]] == first[order[:-1]]
    if (tied := np.append(same, False) | np.append(False, same)).any():
        mixture = keys[1] + keys[2] + keys[3]
        rows = np.sort(order[tied])
        keys += [
            np.bincount(c, frequencies * mixture)[c] / np.bincount(c, frequencies)[c]
            for c in labels
        ]
        # Other rows of binary columns can have the same mean, but not the same sum of sines too.
        groups = [*labels] if clusters is None else [*labels, clusters]
        keys += [np.bincount(c, frequencies * np.sin(mixture))[c] for c in groups]
        order[tied] = rows[np.lexsort([np.round(key[rows], _DIGITS) for key in reversed(keys)])]
    if clusters is None:
        return order
    return order[np.argsort(renumbered(clusters[order]), kind="stable")]
