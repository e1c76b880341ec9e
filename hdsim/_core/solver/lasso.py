"""The one solver: blocks of lasso problems on a shared design."""

from __future__ import annotations

import copy
import itertools
import threading
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse

from ..arrays import (
    Indices,
    Mask,
    Matrix,
    Sparse,
    Vector,
    blocks,
    cached_blocks,
    squared_norms,
    upper_triangle,
)
from ..errors import NotIdentifiedError
from .parallel import moments
from .status import CROWDED, SOLVED, UNCHECKED

# Up to this many columns the Gram matrix (at most 18 MB) is faster than working sets.
_GRAM_COLUMNS = 1500
# So it is up to this multiple of the rows, where working sets grow large; within 200 MB.
_GRAM_MULTIPLE, _GRAM_MOST = 5, 5000
# For this share of all nodes, it pays up to a larger multiple of the rows. It is then in double
# precision within 0.8 GB, and in single precision within 1.8 GB.
_MANY_NODES, _LARGE_MULTIPLE, _MOST_DOUBLE, _MOST_SINGLE = 0.15, 24, 10_000, 21_000
# In single precision the KKT conditions are met to this multiple of the tolerance: about 1e-5.
_COARSENESS = 1e6
# Columns in a working set, beside the active ones. It doubles after every so many rounds.
_SPARE, _PATIENCE = 128, 6
# Fewer problems than this make an inefficient product when they are checked together.
_CHECKED = 64
# The elastic net can keep more columns than there are rows; its cost is cubic in their number.
_RIDGE_ROOM = 4000
# Below this ratio of pivots, forming X'X would lose more than half of the digits.
_WELL_CONDITIONED = 1e-3
# Below this ratio, a column lies in the span of those before it.
_RANK_TOLERANCE = 1e-9

_FORMING = threading.Lock()


@dataclass(frozen=True)
class Solutions:
    """Sparse solutions: problem b has ``value[b, :count[b]]`` at ``index[b, :count[b]]``."""

    index: Indices
    value: Matrix
    count: Indices
    status: Indices
    penalty: Vector

    def take(self, problems: Indices | Mask) -> Solutions:
        """A copy of some of the solutions."""
        count = self.count[problems]
        out = Solutions(
            np.zeros((len(count), self.index.shape[1]), dtype=np.int64),
            np.zeros((len(count), self.index.shape[1])),
            count,
            self.status[problems],
            self.penalty[problems],
        )
        used = slice(count.max(initial=0))
        out.index[:, used] = self.index[problems, used]
        out.value[:, used] = self.value[problems, used]
        return out

    def put(self, problems: Indices | Mask, others: Solutions) -> None:
        """Overwrite some of the solutions."""
        used = slice(others.count.max(initial=0))
        self.index[problems, used] = others.index[:, used]
        self.value[problems, used] = others.value[:, used]
        self.count[problems], self.status[problems] = others.count, others.status
        self.penalty[problems] = others.penalty

    def combine(self, rows: Matrix) -> Matrix:
        """``coefficients @ rows`` for each solution."""
        from . import active_set

        out = np.empty((len(self.count), rows.shape[1]))
        active_set.combine(np.ascontiguousarray(rows), self.index, self.value, self.count, out)
        return out

    def active(self, problem: int = 0) -> Indices:
        """The columns that one solution uses."""
        return self.index[problem, : self.count[problem]]

    def vector(self, p: int, problem: int = 0) -> Vector:
        """One solution as a dense vector."""
        out = np.zeros(p)
        out[self.active(problem)] = self.value[problem, : self.count[problem]]
        return out

    def matrix(self, p: int) -> Sparse:
        """All solutions as the rows of a sparse matrix."""
        width = self.count.max(initial=0)
        used = np.arange(width) < self.count[:, None]
        pointers = np.concatenate([[0], np.cumsum(self.count)])
        entries = (self.value[:, :width][used], self.index[:, :width][used], pointers)
        return sparse.csr_array(entries, shape=(len(self.count), p))


def wants_gram(p: int, n: int) -> bool:
    """Whether the p x p Gram matrix is small, or at least not much larger than the data."""
    return p <= max(_GRAM_COLUMNS, n, min(_GRAM_MULTIPLE * n, _GRAM_MOST))


class Lasso:
    """Minimizes ``b'Gb / 2 - c'b + penalty |w b|_1 + ridge |w b|^2 / 2``, where G = X'X / n.

    With c = X'y / n that is the lasso (2); other c give the nodewise problems. G is formed only
    on request (:meth:`with_gram`). Without it, each problem is solved on a working set of columns
    and the KKT conditions of the whole block are checked by one matrix product.
    """

    def __init__(self, rows: Matrix, nobs: float, gram: Matrix | None = None) -> None:
        self.rows = np.ascontiguousarray(rows)
        self.nobs = nobs
        self.gram = gram
        self.p, self.n = rows.shape
        self._triangle: Matrix | None = None
        self._single: tuple[NDArray[np.float32], float] | None = None
        self._large: NDArray[np.floating] | None = None
        self._wants_large = False

    def with_gram(self, always: bool = False) -> Lasso:
        """Get ready for many problems, by forming the Gram matrix if it is not too large."""
        if self.gram is None and (always or wants_gram(self.p, self.n)):
            self.gram = self.rows @ self.rows.T
            self.gram /= self.nobs
        return self

    def for_nodes(self, count: int) -> Lasso:
        """A copy that is ready for so many nodewise problems. The solutions do not depend on it."""
        ready = copy.copy(self.with_gram())
        most = min(_LARGE_MULTIPLE * self.n, _MOST_SINGLE)
        ready._wants_large = count >= _MANY_NODES * self.p and self.p <= most
        return ready

    def __getstate__(self) -> dict[str, Any]:
        """A worker makes for itself what is formed on first use."""
        return {**vars(self), "_single": None, "_large": None}

    def _any_gram(self) -> NDArray[np.floating] | None:
        """G in double or in single precision, if it pays."""
        if self.gram is None and self._wants_large:
            with _FORMING:
                if self._large is None:
                    rows = self.rows if self.p <= _MOST_DOUBLE else self._singles()[0]
                    self._large = _gram_in_blocks(rows, self.nobs)
            return self._large
        return self.gram

    def _singles(self) -> tuple[NDArray[np.float32], float]:
        """The rows in single precision, and their largest root mean square."""
        if self._single is None:
            longest = np.sqrt(squared_norms(self.rows).max() / self.nobs)
            self._single = self.rows.astype(np.float32), float(longest)
        return self._single

    def linear_terms(self, responses: Matrix) -> Matrix:
        """X'y / n for each row y."""
        return (responses / self.nobs) @ self.rows.T

    def gram_rows(self, columns: Indices) -> Matrix:
        """Some rows of G."""
        return self.linear_terms(self.rows[columns]) if self.gram is None else self.gram[columns]

    def explained(self, coefficients: Sparse) -> Matrix:
        """Gb for each row b."""
        if self.gram is None:
            return self.linear_terms(coefficients @ self.rows)
        return np.asarray(coefficients @ self.gram)

    def gram_between(self, some: Indices, others: Indices) -> Matrix:
        """G's entries between two sets of columns."""
        if self.gram is not None:
            return self.gram.take(some[:, None] * self.p + others)
        return self.rows[some] @ self.rows[others].T / self.nobs

    def gram_entries(self, some: Indices, others: Indices) -> Vector:
        """G's entry for each pair of columns."""
        if self.gram is not None:
            return self.gram[some, others]
        products = np.empty(len(some))
        for k in cached_blocks(len(some), self.n):
            products[k] = np.einsum("ij,ij->i", self.rows[some[k]], self.rows[others[k]])
        return products / self.nobs

    def gram_block(self, columns: Indices) -> Matrix:
        """G on some columns."""
        if self.gram is not None:
            return self.gram.take(columns[:, None] * self.p + columns)
        chosen = self.rows[columns]
        return chosen @ chosen.T / self.nobs

    def triangle(self) -> Matrix:
        """An upper triangle R with R'R = G, accurate however G is conditioned. Needs p <= n."""
        if self._triangle is None:
            factor, failed = linalg.lapack.dpotrf(self.with_gram().gram, clean=True)
            if failed or _pivot_ratio(factor) < _WELL_CONDITIONED:
                factor = upper_triangle(self.rows) / np.sqrt(self.nobs)
            self._triangle = factor
        return self._triangle

    def has_full_rank(self) -> bool:
        """Whether least squares has one solution."""
        if self.p == 0:
            return True
        return self.p <= self.n and _pivot_ratio(self.triangle()) > _RANK_TOLERANCE

    def is_well_conditioned(self) -> bool:
        """Whether X R^-1 is orthonormal to about ten digits."""
        return self.p <= self.n and _pivot_ratio(self.triangle()) >= _WELL_CONDITIONED

    def unpenalized(self, linear: Matrix) -> Matrix:
        """G^-1 c for each row c."""
        if not self.has_full_rank():
            raise NotIdentifiedError
        if self.p == 0:
            return linear
        return linalg.cho_solve((self.triangle(), False), linear.T, check_finite=False).T

    def blank(self, size: int, *, elastic: bool = False) -> Solutions:
        """``size`` solutions that are all zero."""
        room = min(self.p, max(self.n, _RIDGE_ROOM) if elastic else self.n) + 2
        return Solutions(
            np.zeros((size, room), dtype=np.int64),
            np.zeros((size, room)),
            np.zeros(size, dtype=np.int64),
            np.zeros(size, dtype=np.int64),
            np.zeros(size),
        )

    def start_at(self, coefficients: Vector, *, elastic: bool = False) -> Solutions:
        """One dense vector as a start."""
        start = self.blank(1, elastic=elastic)
        active = np.flatnonzero(coefficients)[: start.index.shape[1] - 2]
        start.count[0] = len(active)
        start.index[0, : len(active)], start.value[0, : len(active)] = active, coefficients[active]
        return start

    def attempt(
        self,
        linear: Matrix,
        penalty: float | Vector,
        *,
        share: float | Vector = 0.0,
        weights: Vector | None = None,
        ridge: float = 0.0,
        start: Solutions | None = None,
        problems: Indices | None = None,
        own: Indices | None = None,
        own_is_free: bool = False,
        limit: int | None = None,
    ) -> Solutions:
        """Solve a problem for each row of ``linear``, or for some, and report how each ended.

        A penalty rises, if need be, to its ``share`` of the root mean square of Xb. Problem b's
        column ``own[b]`` is barred, or else is in the start and free of the penalty. A solve gives
        up once more than ``limit`` columns are active. ``start`` is overwritten.
        """
        from . import active_set

        size = len(linear)
        out = self.blank(size, elastic=ridge > 0) if start is None else start
        if not self.p or (own is None and not np.any(penalty) and not ridge):
            out.value[:, : self.p], out.status[:] = self.unpenalized(linear), SOLVED
            out.index[:, : self.p], out.count[:] = np.arange(self.p), self.p
            return out
        weights = np.ones(self.p) if weights is None else weights
        settings: Any = (
            self.rows,
            float(self.nobs),
            np.ascontiguousarray(linear),
            np.array([weights, 1 / weights]),
            np.full(size, penalty, dtype=float),
            np.full(size, share, dtype=float),
            float(ridge),
            np.full(size, -1, dtype=np.int64) if own is None else own.astype(np.int64),
            own_is_free,
            self.p if limit is None else int(limit),
            (out.index, out.value, out.count, out.status, out.penalty),
            active_set.scratch(self.p, self.n, out.index.shape[1]),
        )
        pending = np.arange(size) if problems is None else problems
        nothing = np.zeros((0, 0))
        if (gram := self._any_gram()) is not None:
            exact = gram.dtype == float
            unused = (0, 0.0, nothing.astype(np.float32), nothing)
            coarseness = 1.0 if exact else _COARSENESS
            for part in moments(len(pending)):
                active_set.solve(pending[part], gram, coarseness, *unused, *settings)
            if exact:
                return out
            # These are starts that need only polishing, unless rounding led them astray.
            out.count[pending[out.status[pending] > CROWDED]] = own_is_free
            pending = pending[out.status[pending] != CROWDED]
        fitted = np.empty((size, self.n))
        reach = self._singles()[1] / float(weights.min())
        fitted[pending] = out.take(pending).combine(self.rows)
        # One buffer, about as large as the design, serves every check. Fresh memory is slow.
        buffer = np.empty((min(len(pending), max(self.n, _CHECKED)), self.p), dtype=np.float32)
        for turn in itertools.count():
            if not len(pending):
                break
            spare = min(_SPARE << turn // _PATIENCE, self.p)
            for batch in (pending[block] for block in blocks(len(pending), len(buffer))):
                self._roughly_explain(fitted[batch], buffer[: len(batch)])
                for part in moments(len(batch)):
                    known = (spare, reach, buffer[part], fitted)
                    active_set.solve(batch[part], nothing, 1.0, *known, *settings)
            pending = pending[out.status[pending] == UNCHECKED]
        return out

    def _roughly_explain(self, fitted: Matrix, out: NDArray[np.float32]) -> None:
        """X'f / n for each fit f at mean square one. Single precision is twice as fast."""
        sizes = np.sqrt(squared_norms(fitted) * self.nobs)
        if sizes.any():
            units = (fitted / np.where(sizes > 0, sizes, 1.0)[:, None]).astype(np.float32)
            # For five rows, OpenBLAS's AVX-512 kernel adds stale memory in lanes that it then
            # discards. The product is right, but the processor's flags may be raised.
            with np.errstate(invalid="ignore", over="ignore"):
                np.matmul(units, self._singles()[0].T, out=out)
        else:
            out[:] = 0.0

    def solve(self, linear: Matrix, penalty: float | Vector, **options: Any) -> Solutions:
        """:meth:`attempt`, for problems that must have a solution."""
        out = self.attempt(linear, penalty, **options)
        if np.any(out.status != SOLVED):
            raise ValueError(
                f"The lasso could not be solved at a penalty of {np.min(penalty):.3g}: the columns "
                "that it needs are too many or too nearly collinear. Use a larger penalty, or a "
                "larger L1_wt."
            )
        return out

    def degrees(self, solutions: Solutions, weights: Vector, ridge: float) -> Vector:
        """Each solution's degrees of freedom: the trace of its hat matrix."""
        out = solutions.count.astype(float)
        if ridge > 0:
            for problem in np.flatnonzero(solutions.count).tolist():
                active = solutions.active(problem)
                diagonal = ridge * weights[active] ** 2
                inverse = np.linalg.inv(self.gram_block(active) + np.diag(diagonal))
                out[problem] -= diagonal @ np.diag(inverse)
        return out


def _pivot_ratio(triangle: Matrix) -> float:
    pivots = np.abs(np.diag(triangle))
    return float(pivots.min() / pivots.max()) if pivots.any() else float(len(pivots) == 0)


def _gram_in_blocks(rows: NDArray[Any], nobs: float) -> NDArray[Any]:
    """Block by block, so that Ctrl-C is heard."""
    gram = np.empty((len(rows), len(rows)), dtype=rows.dtype)
    for block in blocks(len(rows), min(max(len(rows) // 8, 128), 512)):
        np.matmul(rows[block] / float(nobs), rows[: block.stop].T, out=gram[block, : block.stop])
        for tile in blocks(block.start, 128):  # a transpose is fast only within the cache
            gram[tile, block] = gram[block, tile].copy().T
    return gram
