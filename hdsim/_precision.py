"""The estimate of the inverse Gram matrix, kept for reuse."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from . import _archive
from ._core.arrays import Indices, Matrix, Sparse, Vector, probe
from ._core.design import Design
from ._core.nodewise import Directions, Source
from ._messages import listed

# Two designs are the same if their fingerprints agree to this share, which allows for rounding.
_SAME = 1e-8


def fingerprint(design: Design, dropped: Matrix) -> Vector:
    """Numbers that change with any cross-product of the weighted columns, in any row order."""
    sizes = np.concatenate([np.linalg.norm(design.triangle, axis=0), design.scales])
    mixture = probe(len(sizes)) @ design.basis
    gram = design.basis @ mixture / design.nobs
    rest = (mixture * design.root) @ dropped / (design.root**2 @ np.abs(dropped) + 1e-300)
    mixed = np.hstack([design.triangle, design.mixing])
    norms = np.sqrt(sizes**2 + np.sum(mixed**2, axis=0))
    free = probe(design.q) @ mixed / norms
    return np.concatenate(
        [gram / np.abs(gram).max(), free, rest, np.log(sizes), [np.log(design.nobs)]]
    )


@dataclass(frozen=True, repr=False, eq=False)
class Precision:
    """The nodewise fits behind a result: rows of an approximate inverse of X'X / n.

    Get one as ``res.precision``. For a linear model, ``model.fit(precision=res.precision)`` skips
    all nodewise work for a new outcome on the same design.

    Examples
    --------
    >>> import numpy as np
    >>> from hdsim import DebiasedLassoModel
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((50, 80))
    >>> first = DebiasedLassoModel(rng.standard_normal(50), X).fit()
    >>> second = DebiasedLassoModel(rng.standard_normal(50), X).fit(precision=first.precision)
    >>> second.precision.to_array().shape
    (80, 80)
    """

    _names: list[str]  # of exog
    _columns: Indices  # the fitted ones, in the order of the basis
    _q: int
    _rows: Indices  # the columns that have a direction
    _theta: Sparse
    _penalties: Vector
    _loadings: Sparse  # of all fitted columns
    _fingerprint: Vector
    _dropped: dict[int, str]
    _linear: bool
    _source: str

    def __repr__(self) -> str:
        return f"<Precision: {len(self._rows):,} of {len(self._columns):,} rows, by {self._source}>"

    def to_array(self) -> Matrix:
        """Theta in the units of ``exog``: rows for ``params``, columns for all fitted ones.

        With weights or a GLM it inverts X'WX / n. This is a dense array, which for all coefficients
        of a wide model is large.
        """
        dense = (self._theta @ self._loadings.T).toarray()
        return np.ascontiguousarray(dense[:, np.argsort(self._columns)])

    def save(self, fname: _archive.File) -> None:
        """Write to a path or a binary file."""
        _archive.write(fname, "precision", self._content())

    @classmethod
    def load(cls, fname: _archive.File) -> Precision:
        """Read what :meth:`save` wrote. No code from the file is run."""
        return _archive.read(fname, "precision", cls._from_content)

    def _content(self) -> dict[str, Any]:
        return {key: getattr(self, f"_{key}") for key in _STORED}

    @classmethod
    def _from_content(cls, content: dict[str, Any]) -> Precision:
        return cls(**{f"_{key}": content[key] for key in _STORED})

    def _directions(self, mark: Vector, columns: Indices, q: int, wanted: Indices) -> Directions:
        """The directions of the ``wanted`` columns of exog, if this is their design."""
        mine, theirs = set(self._columns[: self._q].tolist()), set(columns[:q].tolist())
        if mine != theirs and set(self._columns.tolist()) == set(columns.tolist()):
            raise ValueError(
                "precision was computed with other unpenalized columns. Use the same ones, or "
                "leave precision out."
            )
        if not np.array_equal(columns, self._columns) or not np.allclose(
            mark, self._fingerprint, rtol=0, atol=_SAME
        ):
            raise other_design()
        row = {j: k for k, j in enumerate(self._rows.tolist())}
        missing = [self._names[j] for j in wanted.tolist() if j not in row]
        if missing:
            raise ValueError(
                f"precision has no row for {listed(missing)}, which were not among the targets of "
                "its fit. Choose targets among those, or leave precision out."
            )
        chosen = np.array([row[j] for j in wanted.tolist()])
        return Directions(self._theta[chosen], self._penalties[chosen], Source(self._source))


_STORED = (
    *("names", "columns", "q", "rows", "theta", "penalties", "loadings"),
    *("fingerprint", "dropped", "linear", "source"),
)


def other_design() -> ValueError:
    """The error for a precision that does not belong to the model."""
    return ValueError(
        "precision belongs to another design: the columns, the rows in use or their weights "
        "differ. It can be reused only for a new outcome on the same design; otherwise leave it "
        "out."
    )
