"""Drawing supports, the sets of columns that may have an effect, from their posterior.

The prior is a spike and a slab. Every size of support is equally likely, and so is every support of
a size. The slab is normal, with a variance that is drawn too.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from ..arrays import Indices, Matrix, Vector, blocks, unit_rows
from ..design.design import Design
from ..design.rank import distinct_degrees
from ..solver.lasso import Lasso
from ..solver.status import SOLVED

# Chains, and the sweeps between two of a chain's supports.
CHAINS, _SWEEPS = 4, 4
# A chain is run in legs of so many supports. The first is discarded, and at most so many are kept.
LEG, _MOST_LEGS = 10, 6
# A support costs its squared size times the dictionary's. Fewer legs are run beyond this total.
_BUDGET = 1e8
# The slab's standard deviation is at least this, in standard errors of a lone coefficient. Were it
# free to vanish, any number of columns could enter with effects that are as good as zero.
SLAB = 2.5
# A column's nearest neighbour is its partner from this correlation on.
_PARTNERS = 0.5
# The sampler sees this many columns or twice its largest support, which never exceeds the second.
_CANDIDATES, _LARGEST = 400, 1000
# The chain starts from no more columns than this, unless more look promising.
_STARTING = 100
# A column with less than this share of its square outside a support adds nothing to it.
COLLINEAR = 1e-9
# Redrawing a slot costs the support's size times the dictionary's. Between two supports no more
# than this is spent, so that supports of hundreds of columns have only some of theirs redrawn.
_MOST_WORK = 2.5e8
# Keys are rounded, so that columns which tie in exact arithmetic tie here too.
_DIGITS = 9
# A batch of supports has temporaries of about so many numbers, which stay in cache.
_BATCH_CELLS = 2**15


def mostly_held(supports: Sequence[Indices]) -> Indices:
    """The columns that over half of the supports hold."""
    return np.flatnonzero(2 * np.bincount(np.concatenate(supports)) > len(supports))


def largest_support(design: Design, effect: float) -> int:
    """Half of the degrees of freedom, where ``effect`` rows are worth one.

    Rows with the same columns count once if the columns could fit them all in many ways.
    """
    room = design.m / max(effect, 1.0)
    distinct = distinct_degrees(design)
    room = min(room, distinct) if design.p > distinct else room
    return support_limit(room, design.p)


def support_limit(degrees: float, p: int) -> int:
    """The most of p columns that a support may have, with so many degrees of freedom."""
    return int(np.clip(degrees // 2, 1, min(p, _LARGEST)))


@dataclass(frozen=True)
class _Dictionary:
    """What the sampler chooses among, each of norm one: columns, and differences of partners.

    Near-copies with opposite effects hide each other, so neither would ever enter alone.
    """

    gram: Matrix
    members: Indices  # the two columns of each entry, in two rows; a single column is both
    weights: Matrix  # of those two in the entry

    def terms(self, linear: Matrix) -> Matrix:
        """The entries' products with some outcomes, from the columns'."""
        first, second = (linear.take(each, axis=1) for each in self.members)
        return first * self.weights[0] + second * self.weights[1]


def _dictionary(gram: Matrix) -> _Dictionary:
    size = len(gram)
    each = np.arange(size)
    closeness = np.abs(gram)
    closeness.round(_DIGITS, out=closeness)
    closeness[each, each] = 0.0
    partners = closeness.argmax(axis=1)
    once = (partners[partners] != each) | (each < partners)
    first = each[once & (closeness[each, partners] > _PARTNERS)]
    second = partners[first]
    signs = np.sign(gram[first, second])
    norms = np.sqrt(np.maximum(2 - 2 * signs * gram[first, second], COLLINEAR))
    members = np.array([np.append(each, first), np.append(each, second)])
    weights = np.hstack([np.outer([1.0, 0.0], np.ones(size)), [1 / norms, -signs / norms]])
    spread = unit_rows(members[0], size, weights[0]) + unit_rows(members[1], size, weights[1])
    return _Dictionary(spread @ np.ascontiguousarray((spread @ gram).T), members, weights)


def _loose_lasso(lasso: Lasso, y: Vector, m: float, size: int) -> Vector:
    """The lasso at a penalty low enough to miss little: one standard error, or ``size`` columns."""
    linear = lasso.linear_terms(y[None])
    found = lasso.blank(1)
    coefficients = np.zeros(lasso.p)
    for penalty in np.abs(linear).max() * 0.6 ** np.arange(1, 25):
        lasso.attempt(linear, penalty, start=found, limit=2 * size + 4)
        if found.status[0] != SOLVED:
            break
        coefficients = found.vector(lasso.p)
        residuals = y - found.combine(lasso.rows)[0]
        if found.count[0] >= size or penalty**2 * lasso.nobs * m < residuals @ residuals:
            break
    return coefficients


@cache
def speeds() -> NDArray[np.float32]:
    """Reciprocals of standard exponentials, far more than a dictionary has entries."""
    return np.asarray(1 / np.random.default_rng(1).standard_exponential(2**16), np.float32)


def workspace(size: int, entries: int) -> tuple[tuple[Any, ...], NDArray[np.float32]]:
    """The ``regression`` and the ``scratch`` of a chain with so many slots and entries."""
    shapes = [(size, size), (size, entries), (size,), (entries,), (entries,)]
    return (np.empty(size, np.int64), *map(np.empty, shapes)), np.empty((4, entries), np.float32)


class Chains:
    """Chains over the supports of an outcome ``y``, from which unpenalized columns are taken out.

    It has m degrees of freedom, and a support at most ``size`` columns. The noise is estimated, and
    the scores' variance is ``effect`` times as large. The chains start from too many columns, since
    they drop one more easily than they find one. Their seed is fixed and they order the columns
    themselves, so the supports depend on the data alone.
    """

    def __init__(self, lasso: Lasso, m: float, size: int, y: Vector, effect: float) -> None:
        self.lasso, self.m, self.size, self.effect = lasso, m, size, effect
        loose = _loose_lasso(lasso, y, m, size)
        used = np.flatnonzero(loose)
        residuals = y - loose[used] @ lasso.rows[used]
        linear, left = lasso.linear_terms(np.vstack([y, residuals]))
        promise = (np.abs(left) + np.abs(loose)) * np.sqrt(lasso.nobs)
        order = np.argsort(-(promise / (promise.max() or 1.0)).round(_DIGITS), kind="stable")
        self.columns = order[: max(_CANDIDATES, 2 * size)]  # all that the chains see
        self._dictionary = _dictionary(lasso.gram_block(self.columns))
        entries = len(self._dictionary.gram)
        k = np.arange(size)
        self._odds = (k + 1) / ((lasso.p + entries - len(self.columns) - k) * (size - k))
        noise = max(float(residuals @ residuals), COLLINEAR * float(y @ y)) / m
        clear = int(np.sum(promise > SLAB * np.sqrt(effect * noise)))
        start = np.where(k < min(len(used), 2 * size // 3, max(clear, _STARTING)), k, -1)
        self._slots = np.tile(start, (CHAINS, 1))
        typical = lasso.nobs * float(loose @ loose) / max(len(used), 1)
        self._ridges = np.full(CHAINS, 1 / max(SLAB**2, typical / (effect * noise)))
        self._rng = np.random.default_rng(0)
        self._regression, self._scratch = workspace(size, entries)
        self._fits = list[tuple[Indices, Vector]]()
        self._total = float(y @ y)
        self._variances = np.ones(CHAINS)
        self._least = np.full(CHAINS, COLLINEAR)
        self._terms = self._dictionary.terms(np.tile(linear[self.columns], (CHAINS, 1)))
        self.advance(1, chains=1)  # which is slow, since it drops most of the start
        self._slots[:], self._ridges[:] = self._slots[0], self._ridges[0]
        self.advance(LEG)

    def relinearize(self, moments: Matrix, variances: Vector, least_ridges: Vector) -> None:
        """Give each chain an outcome of its own, by its X'y / n and its known noise variance."""
        if not self._total:  # the slab keeps its width
            self._ridges *= variances / self._variances
        self._terms, self._total = self._dictionary.terms(moments), 0.0
        self._variances, self._least = variances, np.maximum(least_ridges, COLLINEAR)

    def advance(self, count: int, chains: int = CHAINS) -> Indices:
        """The slots of each chain's next supports, in the shape (chains, count, slots)."""
        from ..solver import gibbs

        rng, dictionary, root = self._rng, self._dictionary, np.sqrt(self.lasso.nobs)
        variances = np.ones((CHAINS, count, _SWEEPS)) * self.effect * self._variances[:, None, None]
        if self._total:
            worth = max(self.effect, 1.0)
            variances /= worth * rng.chisquare(max(self.m / worth, 1.0), variances.shape)
        uniforms = rng.random((CHAINS, count * _SWEEPS, self.size))
        if (share := _MOST_WORK / (_SWEEPS * self.size * self._held * len(dictionary.gram))) < 1:
            uniforms[rng.random(uniforms.shape) > share] = -1.0
        normals = rng.standard_normal((CHAINS, count))
        out = np.empty((CHAINS, count, self.size), np.int64)
        self._fits.clear()
        for c, slots in enumerate(self._slots[:chains]):
            self._ridges[c] = gibbs.chain(
                dictionary.gram,
                self._terms[c] * root,
                self._total,
                slots,
                self._ridges[c],
                (self._least[c], SLAB**-2),
                self._odds,
                np.empty((0, 0), np.float32),
                variances[c],
                uniforms[c],
                normals[c],
                speeds(),
                self._regression,
                self._scratch,
                out[c],
            )
            k = np.count_nonzero(slots >= 0)
            self._fits.append((self._regression[0][:k].copy(), self._regression[3][:k] / root))
        return out[:chains]

    @property
    def sizes(self) -> Indices:
        """The size of each chain's last support."""
        return np.asarray(np.count_nonzero(self._slots >= 0, axis=1))

    @property
    def _held(self) -> float:
        return max(np.count_nonzero(self._slots >= 0) / CHAINS, 1.0)

    def fits(self) -> tuple[Matrix, Matrix]:
        """Each chain's coefficients b of the columns that it sees, shrunk by the slab; and Gb."""
        dictionary, count = self._dictionary, len(self.columns)
        fits, explained = np.empty((2, CHAINS, count))
        for c, (held, values) in enumerate(self._fits):
            parts = dictionary.weights[:, held] * values
            fits[c] = np.bincount(dictionary.members[:, held].ravel(), parts.ravel(), count)
            explained[c] = values @ dictionary.gram[held, :count]
        return fits, explained

    @property
    def affordable_legs(self) -> int:
        """How many legs to keep, if supports stay as large as they are."""
        cost = CHAINS * LEG * self._held**2 * len(self._dictionary.gram)
        return int(np.clip(_BUDGET // cost, 1, _MOST_LEGS))

    def drawn(self) -> list[Indices]:
        """The supports of as many further legs as can be afforded."""
        return self.supports([self.advance(LEG) for _ in range(self.affordable_legs)])

    def supports(self, advances: list[Indices]) -> list[Indices]:
        """The columns of the supports that some advances drew, one chain after another."""
        slots = np.concatenate(advances, axis=1).reshape(-1, self.size)
        draws, places = np.nonzero(slots >= 0)
        columns = self.columns[self._dictionary.members[:, slots[draws, places]]]
        owners, columns = np.divmod(np.unique(draws * self.lasso.p + columns), self.lasso.p)
        ends = np.searchsorted(owners, np.arange(len(slots) + 1)).tolist()
        supports = [columns[a:b] for a, b in itertools.pairwise(ends)]
        place = np.zeros(self.lasso.p, np.int64)
        place[self.columns] = np.arange(len(self.columns))
        for which, members in by_size(supports, 0):
            at = place[members]
            # No pivot is smaller than the determinant, which is their product.
            volumes = np.linalg.slogdet(self._dictionary.gram[at[:, :, None], at[:, None, :]])[1]
            for s in which[(volumes < np.log(COLLINEAR)) | (at.shape[1] >= self.m - 1)].tolist():
                supports[s] = _independent(self.lasso, supports[s], self.m)
        return supports


def by_size(supports: list[Indices], width: int) -> Iterator[tuple[Indices, Indices]]:
    """Batches of equally large supports: their numbers, and a row of members for each.

    A batch is small enough for a temporary that has ``width`` numbers for each member.
    """
    sizes = np.array([len(each) for each in supports])
    for size in np.unique(sizes[sizes > 0]).tolist():
        alike = np.flatnonzero(sizes == size)
        for block in blocks(len(alike), _BATCH_CELLS // (size * max(width, size))):
            yield alike[block], np.array([supports[s] for s in alike[block].tolist()])


def _independent(lasso: Lasso, columns: Indices, m: float) -> Indices:
    """The columns that earlier ones do not determine, and few enough to leave residuals."""
    columns = columns[: max(int(m) - 1, 0)]
    while len(columns):
        factor, failed = linalg.lapack.dpotrf(lasso.gram_block(columns))
        small = np.flatnonzero(np.diag(factor)[: failed - 1 if failed else None] ** 2 < COLLINEAR)
        if not failed and not len(small):
            break
        columns = np.delete(columns, small[0] if len(small) else failed - 1)
    return columns
