"""Names for the kinds of array that the core passes around, and small helpers on them."""

from __future__ import annotations

import math
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Vector: TypeAlias = NDArray[np.float64]
Matrix: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]
Sparse: TypeAlias = Any  # a scipy.sparse.csr_array; scipy ships no types

# A vector is redundant if others leave less than this share of its norm, as in R's lm().
TOLERANCE = 1e-7
# Temporaries of this many numbers (8 MB) stay in cache and do not show in peak memory.
BLOCK_CELLS = 2**20
# Above this share of non-zeros, BLAS on a dense column beats scipy's sparse product.
_DENSE_SHARE = 0.1
# A matrix of no more columns than this is not worth taking apart.
_NARROW = 1000


class Operator(Protocol):
    """A matrix that is never formed, and is known only by combinations of its rows."""

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of columns."""

    def combined(self, weights: Sparse) -> Matrix:
        """``weights @ matrix``, as a new dense array."""


def blocks(total: int, size: int) -> list[slice]:
    """Consecutive slices of at most ``size`` that cover ``range(total)``."""
    size = max(size, 1)
    return [slice(start, min(start + size, total)) for start in range(0, total, size)]


def cached_blocks(total: int, width: int) -> list[slice]:
    """Slices of ``range(total)`` whose rows of ``width`` numbers make a small temporary."""
    cells = min(BLOCK_CELLS, max(total * width // 16, BLOCK_CELLS // 8))
    return blocks(total, cells // max(width, 1))


def squared_norms(rows: Matrix) -> Vector:
    """The sum of squares of each row."""
    return np.einsum("ij,ij->i", rows, rows)


def some_rows(rows: Matrix, chosen: Indices) -> Matrix:
    """The rows at distinct, rising positions. Where that is all of them, nothing is copied."""
    return rows if len(chosen) == len(rows) else rows[chosen]


def upper_triangle(rows: Matrix) -> Matrix:
    """R with R'R = rows rows', found without forming that product."""
    return np.asarray(np.linalg.qr(rows.T, mode="r"))


def narrowed(factor: Matrix) -> Matrix:
    """A factor with the same product FF', which has no more columns than rows."""
    return factor if factor.shape[1] <= len(factor) else upper_triangle(factor).T


def times(left: Sparse, right: Matrix | Operator) -> Matrix:
    """The dense product of a sparse matrix and a dense matrix or an operator."""
    if not isinstance(right, np.ndarray):
        return right.combined(left)
    if left.shape[1] <= _NARROW:
        return (left.toarray() if left.nnz > _DENSE_SHARE * math.prod(left.shape) else left) @ right
    # Directions share a few columns, those of the supports, and are sparse in the others.
    counts = np.bincount(left.indices, minlength=left.shape[1])
    dense = counts > max(_DENSE_SHARE * left.shape[0], 4)
    if not dense.any():
        return left @ right
    out = left[:, np.flatnonzero(dense)].toarray() @ right[dense]
    rest = sparse.csr_array(
        (left.data * ~dense[left.indices], left.indices, left.indptr), left.shape, copy=True
    )
    rest.eliminate_zeros()
    out += rest @ right
    return out


def unit_rows(positions: Indices, width: int, values: Vector | None = None) -> Sparse:
    """One sparse row for each position, which holds its value (or 1) there."""
    data = np.ones(len(positions)) if values is None else values
    kind = np.int32 if max(width, len(positions)) < 2**31 else np.int64
    pointers = np.arange(len(positions) + 1, dtype=kind)
    return sparse.csr_array(
        (data, np.asarray(positions, kind), pointers), shape=(len(positions), width)
    )


def on_columns(values: Matrix, columns: Indices, width: int) -> Sparse:
    """A sparse matrix that holds these values in some of its columns, and zeros in the others."""
    kind = np.int32 if max(width, values.size) < 2**31 else np.int64
    pointers = np.arange(len(values) + 1, dtype=kind) * len(columns)
    entries = (values.ravel(), np.tile(columns.astype(kind), len(values)), pointers)
    return sparse.csr_array(entries, shape=(len(values), width))


def entries(rows: Sparse) -> Vector:
    """How many entries of each row are not zero."""
    return np.asarray((rows != 0).sum(axis=1), float).ravel()


def scaled_rows(matrix: Sparse, factors: Vector) -> Sparse:
    """A sparse matrix with each row multiplied by its factor."""
    data = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    return sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)


def identity(size: int) -> Sparse:
    """The sparse identity matrix."""
    return unit_rows(np.arange(size), size)


def stacked(parts: list[Sparse]) -> Sparse:
    """Sparse matrices stacked on top of each other."""
    return sparse.csr_array(sparse.vstack(parts, format="csr"))


def padded(matrix: Sparse, q: int) -> Sparse:
    """A sparse matrix after q empty columns."""
    entries = (matrix.data, matrix.indices + q, matrix.indptr)
    return sparse.csr_array(entries, shape=(matrix.shape[0], q + matrix.shape[1]))


def indicator(labels: Indices, values: Vector | None = None) -> Sparse:
    """One sparse row for each of the labels 0, 1, ..., which marks where it occurs."""
    return sparse.csr_array(unit_rows(labels, int(labels.max()) + 1, values).T)


def block_positions(positions: Indices, size: int) -> Indices:
    """The positions that some entries take once each entry becomes a block of ``size``."""
    return (positions[:, None] * size + np.arange(size)).ravel()


def renumbered(labels: Indices) -> Indices:
    """Whole numbers as 0, 1, ... in the order in which they first appear."""
    if labels.min() < 0 or labels.max() > 4 * len(labels):
        labels = np.unique(labels, return_inverse=True)[1]
    first = np.full(labels.max() + 1, len(labels))
    np.minimum.at(first, labels, np.arange(len(labels)))
    numbers = np.empty(len(first), dtype=np.int64)
    numbers[np.argsort(first)] = np.arange(len(first))
    return numbers[labels]


def crossed(left: Indices, right: Indices) -> Indices:
    """One label for each pair of labels that occurs."""
    return renumbered(left * (right.max() + 1) + right)


def is_nested(inner: Indices, outer: Indices) -> bool:
    """Whether the rows of each ``inner`` label all have one ``outer`` label."""
    owner = np.zeros(inner.max() + 1, dtype=np.int64)
    owner[inner] = outer
    return bool(np.array_equal(owner[inner], outer))


def totals(groups: Sparse | None, rows: Matrix) -> Matrix:
    """``rows @ groups'``; without groups, the rows themselves."""
    return rows if groups is None else (groups @ rows.T).T


def probe(length: int) -> Vector:
    """A vector in general position that is the same on every machine and in every release."""
    return np.sin(np.sqrt(2.0) * np.arange(1.0, length + 1.0) ** 1.5)
