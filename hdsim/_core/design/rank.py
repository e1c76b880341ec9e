"""Finding columns, or an outcome, that other columns determine exactly."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cache

import numpy as np
from scipy import linalg

from ..arrays import (
    TOLERANCE,
    Indices,
    Mask,
    Matrix,
    Vector,
    probe,
    some_rows,
    squared_norms,
    upper_triangle,
)
from ..errors import Relation
from ..sample import Sample
from ..solver.lasso import Lasso
from ..solver.status import SOLVED, UNBOUNDED
from .design import Design

# The error that demeaning may leave, as a share of a column's norm.
_DEMEANED = 1e-9
# Pivots of a Gram matrix above this are far from any such tolerance, whatever the rounding.
_CLEARLY_INDEPENDENT = 1e-3
# A coefficient this small beside the largest takes no part in a relation.
_NEGLIGIBLE = 1e-4
# In wide data, relations are sought among this many neighbouring columns at most.
_WINDOW = 192
# And they count only if they have this many partners at most.
_FEW = 20
# A target's relation is sought among this many partners, at each of these bounds on a direction.
_SEARCHED, _BOUNDS = 100, 0.6 ** np.arange(1, 20)
# An entry of a null combination this small beside the largest is rounding.
_NULL = 1e-6
# A row with this leverage is as good as fitted exactly. One that shares its cell has half at most.
_OWN_FIT = 0.75


def few(rank: float) -> int:
    """How many partners a relation may have where every column is a combination of ``rank``."""
    return int(min(_FEW, max(rank // 4, 1)))


def _partners(coefficients: Vector, candidates: Indices) -> tuple[int, ...]:
    sizes = np.abs(coefficients)
    return tuple(candidates[sizes > _NEGLIGIBLE * sizes.max(initial=0.0)].tolist())


def in_order(rows: Matrix, tolerances: Vector) -> list[Relation]:
    """Each row that is a combination of those before it."""
    norms = np.sqrt(squared_norms(rows))
    unit = rows / np.where(norms > 0, norms, 1.0)[:, None]
    factor, failed = linalg.lapack.dpotrf(unit @ unit.T)
    if not failed and np.diag(factor).min() > _CLEARLY_INDEPENDENT:
        return []
    if unit.shape[1] > 2 * len(unit):
        unit = upper_triangle(unit).T
    basis = np.zeros_like(unit)
    triangle = np.zeros((len(unit), len(unit)))
    kept: list[int] = []
    relations = []
    for j, row in enumerate(unit):
        k = len(kept)
        coordinates, rest = np.zeros(k), row
        for _ in range(2):  # Gram-Schmidt is accurate the second time
            part = basis[:k] @ rest
            coordinates = coordinates + part
            rest = rest - part @ basis[:k]
        size = np.linalg.norm(rest)
        if size > tolerances[j]:
            basis[k], triangle[:k, k], triangle[k, k] = rest / size, coordinates, size
            kept.append(j)
        else:
            weights = linalg.solve_triangular(triangle[:k, :k], coordinates) if k else coordinates
            relations.append(Relation(j, _partners(weights, np.array(kept, dtype=np.int64))))
    return relations


def estimable_columns(sample: Sample) -> Indices:
    """All columns but the unpenalized ones that these rows cannot tell from earlier ones."""
    relations = unpenalized_relations(sample, np.full(sample.q, TOLERANCE))
    return np.setdiff1d(np.arange(len(sample.columns)), [relation.column for relation in relations])


def _free_partners(design: Design, mixing: Vector, size: float) -> tuple[int, ...]:
    """The unpenalized columns that make up a vector with these coordinates on their basis."""
    if not design.q:
        return ()
    weights = linalg.solve_triangular(design.triangle, mixing)
    sizes = np.abs(weights) * np.linalg.norm(design.triangle, axis=0)
    return tuple(np.flatnonzero(sizes > _NEGLIGIBLE * size).tolist())


def _copies(rows: Matrix, candidates: Indices, tolerances: Vector) -> list[Relation]:
    """Rows of equal norm that equal an earlier one up to sign, found by sorting a projection."""
    n = rows.shape[1]
    keys = np.abs(rows @ probe(n))[candidates]
    norm = np.linalg.norm(rows[candidates[0]])
    order = np.argsort(keys)
    gaps = np.diff(keys[order]) > 10 * norm * tolerances[candidates].max()
    edges = np.concatenate([[0], np.flatnonzero(gaps) + 1, [len(order)]])
    relations = []
    for run in np.flatnonzero(np.diff(edges) > 1):
        group = np.sort(candidates[order[edges[run] : edges[run + 1]]])
        while len(group) > 1:
            first, rest = group[0], group[1:]
            signs = np.sign(rows[rest] @ rows[first])
            distances = np.sqrt(squared_norms(rows[rest] - signs[:, None] * rows[first]))
            same = distances <= norm * np.maximum(tolerances[rest], tolerances[first])
            relations += [Relation(int(j), (int(first),)) for j in rest[same]]
            group = rest[~same]
    return relations


def _combinations(
    design: Design, candidates: Indices, tolerances: Vector, rank: int
) -> list[Relation]:
    """Every relation where the columns are fewer than ``rank``; else those among neighbours."""
    lasso = design.lasso
    count = len(candidates)
    relations = dict[int, Relation]()
    if design.p < rank and lasso.is_well_conditioned():
        return []
    # Few distinct rows, many times over, with a column or two too many: a table of factors.
    table = lasso.n >= 2 * count + design.nobs - design.m and count <= rank + max(
        few(rank), min(rank, _FEW // 2)
    )
    rows = lasso.triangle().T if design.p < rank else lasso.rows
    width = count if count < rank or table else min(max(2 * rank // 3, 2), _WINDOW)
    for start in range(0, max(count - width // 2, 1), max(width // 2, 1)):
        window = np.array([j for j in candidates[start : start + width] if j not in relations])
        for found in in_order(rows[window], tolerances[window]) if len(window) > 1 else []:
            column = int(window[found.column])
            relations[column] = Relation(column, tuple(window[list(found.partners)].tolist()))
        if width >= count:
            break
    return list(relations.values())


def distinct_degrees(design: Design) -> float:
    """m, where repeats of a row count once."""
    return min(design.m, design.distinct)


def _rank_bound(design: Design) -> int:
    return int(design.distinct) + (design.m < design.nobs)


def is_wide(design: Design) -> bool:
    """Whether the columns are so many that :func:`penalized_relations` sees only neighbours."""
    return design.p >= _rank_bound(design)


def unpenalized_relations(sample: Sample, tolerances: Vector) -> list[Relation]:
    """Unpenalized columns that the fixed effects and earlier ones determine."""
    rows, tolerances = sample.columns[: sample.q], tolerances[: sample.q]
    if sample.effects is None or not sample.q:
        return in_order(rows, tolerances) if sample.q else []
    within = rows - sample.effects.demeaner(np.ones(len(sample.y))).fitted(rows)
    shares = np.sqrt(squared_norms(within) / np.maximum(squared_norms(rows), np.finfo(float).tiny))
    within[shares <= tolerances] = 0.0
    return in_order(within, tolerances + _DEMEANED / np.maximum(shares, tolerances))


def _absorbed(design: Design, tolerances: Vector) -> Mask:
    return design.scales <= tolerances * design.sizes


def absorbed_relations(design: Design, tolerances: Vector) -> list[Relation]:
    """Penalized columns that the unpenalized ones and the fixed effects determine."""
    found = np.flatnonzero(_absorbed(design, tolerances)).tolist()
    return with_free_partners(design, (Relation(j, ()) for j in found))


def penalized_relations(
    design: Design, tolerances: Vector, combinations: bool = True
) -> list[Relation]:
    """Penalized columns that the unpenalized ones and earlier penalized ones determine.

    Without ``combinations``, only copies of one earlier column are sought.
    """
    rows, absorbed = design.lasso.rows, _absorbed(design, tolerances)
    if design.demeaner is not None:
        tolerances = tolerances + _DEMEANED * design.sizes / design.scales
    relations = [Relation(int(j), ()) for j in np.flatnonzero(absorbed)]
    candidates = np.flatnonzero(~absorbed)
    if len(candidates) > 1:
        relations += _copies(rows, candidates, tolerances)
    if len(candidates) > 1 and combinations:
        candidates = np.setdiff1d(candidates, [relation.column for relation in relations])
        relations += _combinations(design, candidates, tolerances, _rank_bound(design))
    return with_free_partners(design, relations)


def with_free_partners(design: Design, relations: Iterable[Relation]) -> list[Relation]:
    """Relations among the rows of X as relations among the sample's columns, unpenalized or not."""
    q, rows, totals, named = design.q, design.lasso.rows, design.sizes, []
    for relation in sorted(relations, key=lambda found: found.column):
        j, partners = relation.column, list(relation.partners)
        rest, size = design.mixing[:, j] / design.scales[j], totals[j] / design.scales[j]
        weights = np.zeros(0)
        if partners:
            weights = np.linalg.lstsq(rows[partners].T, rows[j], rcond=None)[0]
            rest = rest - design.mixing[:, partners] / design.scales[partners] @ weights
            # Partners too small to be named leave a remainder, which any column shares by chance.
            left = np.linalg.norm(rows[j] - weights @ rows[partners]) / np.sqrt(design.nobs)
            size = max(size, left / _NEGLIGIBLE)
        free = _free_partners(design, rest, size)
        weights = weights * design.scales[j] / design.scales[partners]
        own = dict(zip((k + q for k in partners), weights.tolist(), strict=True))
        named.append(Relation(j + q, (*free, *own), own))
    return named


def _first_in_groups(labels: Vector | Indices) -> tuple[Indices, Indices]:
    """The first row of each group; and for each row, the first of its own group."""
    _, first, groups = np.unique(labels, return_index=True, return_inverse=True)
    return first, first[groups]


def not_by_number(sample: Sample, relations: Sequence[Relation]) -> list[Relation]:
    """The relations but those whose partners are merely as many as the rows that they vary in.

    A small arm's interactions fit each of its rows exactly, and so reproduce any further one. That
    is what all columns do in wide data, and a lasso can still tell them apart. So do columns
    that are measured once in each group, where they outnumber the groups.
    """

    @cache
    def fitted_exactly(partners: tuple[int, ...]) -> int:
        columns, counts = sample.columns[list(partners)], sample.frequencies
        labels = sample.marks.get("groups", np.arange(len(counts)))
        first, own = _first_in_groups(labels)
        if len(first) < len(counts) and np.array_equal(columns, columns[:, own]):
            columns, counts = columns[:, first], np.ones(len(first))
        own_dummies = np.sum(np.sum(columns != np.median(columns, axis=1)[:, None], axis=1) == 1)
        basis = np.linalg.qr((columns * np.sqrt(counts)).T)[0]
        return int(np.sum(squared_norms(basis) > _OWN_FIT * counts) - own_dummies)

    lead = {0} if sample.intercept else set()
    return [
        each
        for each in relations
        if len(each.partners) <= _FEW
        or fitted_exactly(tuple(sorted({*lead, *each.partners}))) <= _FEW
    ]


def using_up_groups(sample: Sample, unpenalized: int) -> Indices:
    """The columns that are measured once in each group, if they fit all the groups' means.

    A lasso can still choose among them, unless the groups are so few that the surplus was dropped.
    """
    if "groups" not in sample.marks:
        return np.arange(0)
    first, own = _first_in_groups(sample.marks["groups"])
    columns = sample.columns if len(first) <= _FEW + 1 else sample.columns[:unpenalized]
    if len(columns) < len(first):
        return np.arange(0)
    once = np.flatnonzero([np.array_equal(column, column[own]) for column in columns])
    return once if len(once) >= len(first) else once[:0]


def null_relation(combination: Vector, most: int) -> list[Relation]:
    """The relation that a null combination shows, if it has no more than so many partners."""
    members = np.flatnonzero(np.abs(combination) > _NULL * np.abs(combination).max())
    if not 2 <= len(members) <= most + 1:
        return []
    return [Relation(int(members[-1]), tuple(members[:-1].tolist()))]


def target_relations(design: Design, columns: Indices) -> list[Relation]:
    """Relations that tie these columns to any others of a wide design.

    A direction that sees one column, and ever less of the others, ceases to exist at some point if
    they reproduce it. The solver then ends with their null combination.
    """
    lasso, q = design.lasso, design.q
    most = int(min(distinct_degrees(design) // 2, _SEARCHED))
    linear = design.loadings(columns)[:, q:].toarray()
    linear /= np.maximum(np.abs(linear).max(axis=1, keepdims=True), np.finfo(float).tiny)
    found = lasso.blank(len(columns))
    relations = list[Relation]()
    for bound in _BOUNDS:
        lasso.attempt(linear, bound, start=found, limit=most)
        for problem in np.flatnonzero(found.status == UNBOUNDED).tolist():
            relations += null_relation(found.vector(lasso.p, problem), most)
        going = found.status == SOLVED
        linear, found = linear[going], found.take(going)
    return with_free_partners(design, {each.column: each for each in relations}.values())


def exact_predictors(
    sample: Sample, design: Design, outcome: Vector, noisy: bool
) -> tuple[int, ...] | None:
    """The columns of which the outcome is an exact linear function, if a search finds some.

    Where the residuals must be ``noisy``, repeats of a few rows count, which any columns would fit.
    """
    centre = np.average(outcome, weights=sample.weights) if sample.centred else 0.0
    weighted = design.factor.times(outcome - centre)
    rounding = 1e-15 * np.linalg.norm(design.factor.times(outcome))
    floor = TOLERANCE * np.linalg.norm(weighted) + rounding
    coordinates, rest = design.projector.split(weighted)
    lasso, size = design.lasso, float(np.sqrt(weighted @ weighted / design.nobs))
    for active in _supports(lasso, rest, int(design.distinct), design.m if noisy else 0):
        weights = np.zeros(0)
        if len(active):
            chosen = some_rows(lasso.rows, active)
            inverse = np.linalg.pinv(lasso.gram_block(active), hermitian=True) / design.nobs
            weights = inverse @ (chosen @ rest)
            weights += inverse @ (chosen @ (rest - weights @ chosen))
            left = rest - weights @ chosen
        else:
            left = rest
        if np.linalg.norm(left) <= floor:
            coordinates = coordinates - design.mixing[:, active] / design.scales[active] @ weights
            used = active[np.abs(weights) > TOLERANCE * size] + design.q
            return _free_partners(design, coordinates, size) + tuple(used.tolist())
    return None


def _supports(lasso: Lasso, outcome: Vector, rank: int, m: float) -> list[Indices]:
    """Sets of columns that might fit the outcome exactly, and not merely by their number."""
    supports = [np.zeros(0, dtype=np.int64)]
    if lasso.p == 0 or not outcome.any():
        return supports
    if lasso.p <= rank and 2 * lasso.p <= max(rank, m) and lasso.gram is not None:
        return [*supports, np.arange(lasso.p)]
    linear = lasso.linear_terms(outcome[None])
    found = lasso.blank(1)
    last = supports[0]
    for share in (1e-1, 1e-2, 1e-3, 1e-4, 1e-6):
        penalty = share * np.abs(linear).max()
        lasso.attempt(linear, penalty, start=found, limit=min(rank // 2, 100))
        if found.status[0] != SOLVED:
            break
        last = np.sort(found.active())
    return [*supports, last] if len(last) else supports
