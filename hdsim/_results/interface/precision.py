"""The estimate of the inverse Gram matrix, kept for reuse."""

from __future__ import annotations

import numpy as np

from ..._core.arrays import Matrix
from ..._data.records import NodewiseFits
from ..._storage.archive import File
from ..._storage.files import load_nodewise, save_nodewise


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

    def __init__(self, fits: NodewiseFits) -> None:
        self._fits = fits

    def __repr__(self) -> str:
        columns, source = self._fits.columns, self._fits.source.value
        return (
            f"<Precision: {len(columns.reported):,} of {len(columns.fitted):,} rows, by {source}>"
        )

    def to_array(self) -> Matrix:
        """Theta in the units of ``exog``: rows for ``params``, columns for all fitted ones.

        With weights or a GLM it inverts X'WX / n. This is a dense array, which for all coefficients
        of a wide model is large.
        """
        fits = self._fits
        dense = (fits.theta[fits.rows(fits.columns.reported)] @ fits.loadings.T).toarray()
        return np.ascontiguousarray(dense[:, np.argsort(fits.columns.fitted)])

    def save(self, fname: File) -> None:
        """Write to a path or a binary file."""
        save_nodewise(fname, self._fits)

    @classmethod
    def load(cls, fname: File) -> Precision:
        """Read what :meth:`save` wrote. No code from the file is run."""
        return cls(load_nodewise(fname))
