"""Rows that fixed effects fit exactly, and that therefore say nothing about the columns."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import optimize, sparse

from ..arrays import TOLERANCE, Indices, Mask, Matrix, Vector, cached_blocks
from .effects import Demeaner, FixedEffects

# Random effects are tried this many at a time, until they show nothing new or are as many as this.
_PROBES, _MOST_PROBES = 2, 512


def uninformative_rows(
    labels: Sequence[Indices], frequencies: Vector, bounds: Sequence[Mask]
) -> tuple[Mask, Mask]:
    """Singletons; and the rows of levels whose outcomes all lie on one of the ``bounds``.

    Removing either can make more of both.
    """
    alone, bounded = np.zeros((2, len(frequencies)), dtype=bool)
    weights, changed = frequencies.copy(), True
    while changed:
        changed = False
        for codes in labels:
            tests = [(bounded, np.bincount(codes, weights * ~bound) == 0) for bound in bounds]
            for removed, levels in [*tests, (alone, np.bincount(codes, weights) <= 1)]:
                if (rows := levels[codes] & (weights > 0)).any():
                    removed[rows], weights[rows], changed = True, 0.0, True
    return alone, bounded


def separated_zeros(effects: FixedEffects, columns: Matrix, zero: Mask) -> Mask:
    """The zero counts that a predictor can reach while it leaves all other rows alone.

    Such a predictor is zero on the positive counts and nowhere negative (Correia, Guimaraes and
    Zylkin, 2020). Every level must have a positive count.
    """
    separated = np.zeros(len(zero), dtype=bool)
    if not zero.any():
        return separated
    positive, zeros = (
        FixedEffects(tuple(c[rows] for c in effects.codes)) for rows in (~zero, zero)
    )
    demeaner = positive.demeaner(np.ones(int((~zero).sum())))

    def at_zeros(vectors: Matrix) -> Matrix:
        """What the effects leave of the zeros' entries, when they are fitted to the others."""
        return vectors[:, zero] - zeros.expanded(demeaner.coefficients(vectors[:, ~zero]))

    free = [np.zeros((0, int(zero.sum())))]
    if len(columns) and len(reproduced := _reproduced(demeaner, columns, np.flatnonzero(~zero))):
        free.append(at_zeros(reproduced))
    rng, count = np.random.default_rng(0), _PROBES
    while len(effects.codes) > 1 and count <= _MOST_PROBES:
        drawn = effects.expanded([rng.standard_normal((count, size)) for size in effects.sizes])
        free.append(_spanning(at_zeros(drawn)))
        if len(free[-1]) < count:
            break
        count *= 4
    separated[zero] = _largest_support(_spanning(np.concatenate(free)))
    return separated


def _reproduced(demeaner: Demeaner, columns: Matrix, rows: Indices) -> Matrix:
    """The combinations of the standardized columns that the effects fit exactly on these rows."""
    means = columns.mean(axis=1, keepdims=True)
    sizes = np.array([[column.std() or 1.0] for column in columns])
    parts = [
        demeaner.coefficients((columns[block, rows] - means[block]) / sizes[block])
        for block in cached_blocks(*columns.shape)
    ]
    fit = [np.concatenate(factor) for factor in zip(*parts, strict=True)]
    gram = np.zeros((len(columns), len(columns)))
    for block in cached_blocks(len(rows), len(columns)):
        effects = FixedEffects(tuple(codes[block] for codes in demeaner.effects.codes))
        left = (columns[:, rows[block]] - means) / sizes - effects.expanded(fit)
        gram += left @ left.T
    values, vectors = np.linalg.eigh(gram / len(rows))
    weights = (vectors[:, values < TOLERANCE**2 * max(values[-1], 1.0)] / sizes).T
    return weights @ columns - weights @ means


def _spanning(vectors: Matrix) -> Matrix:
    """An orthonormal basis of the rows, with their rounding errors set to zero."""
    reached = np.abs(vectors).max(axis=0, initial=0.0) > 10 * TOLERANCE
    if not reached.any():
        return vectors[:0]
    _, values, axes = np.linalg.svd(vectors[:, reached], full_matrices=False)
    out = np.zeros((int(np.sum(values > 10 * TOLERANCE)), len(reached)))
    out[:, reached] = axes[: len(out)]
    return np.where(np.abs(out) > TOLERANCE**1.5, out, 0.0)


def _largest_support(basis: Matrix) -> Mask:
    """Where a combination of the rows can be positive while it is nowhere negative."""
    found = np.asarray(basis.any(axis=0))
    if not found.any():
        return found
    # Rows that are alike are one constraint. Maximize the sum of t, where 0 <= t <= min(z, 1).
    unit = basis[:, found].T / np.linalg.norm(basis[:, found], axis=0)[:, None]
    rows, alike = np.unique(unit.round(9), axis=0, return_inverse=True)
    k = len(basis)
    count = len(rows)
    solution = optimize.linprog(
        np.r_[np.zeros(k), -np.ones(count)],
        A_ub=sparse.hstack([sparse.csr_array(-rows), sparse.identity(count)]),
        b_ub=np.full(count, 1e-4),
        bounds=[(-1e3, 1e3)] * k + [(0, 1)] * count,
    )
    found[found] = (solution.x[k:] > 0.5)[alike.ravel()] if solution.success else False
    return found
