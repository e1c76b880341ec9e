"""Everything that a result knows, as plain data."""

from __future__ import annotations

from dataclasses import dataclass

from ._core.arrays import Indices, Matrix, Sparse, Vector
from ._core.estimator import Estimator
from ._precision import Precision


@dataclass(frozen=True)
class Facts:
    """What was done and what came of it, in numbers and words. The names are those in the file."""

    method: str
    penalty: float
    l1_weight: float
    cov_type: str
    maxlags: int | None
    clusters: int | None
    nobs: float
    df_resid: float
    scale: float
    converged: bool
    selected: int  # non-zero penalised coefficients
    eased: list[str]  # columns whose penalty the default lightened
    left_out: dict[str, int]  # rows, by the reason
    targeted: bool
    warnings: list[str]
    doubts: list[str]  # those of the warnings that are about the fit and not the data
    remarks: list[str]  # for the summary only


@dataclass(frozen=True)
class Record:
    """Positions count the columns of exog. ``precision`` also holds the order of the basis."""

    facts: Facts
    estimator: Estimator
    precision: Precision
    theta: Sparse  # the direction of each reported coefficient, on the basis
    intercept: int | None
    controls: list[int]
    units: Vector  # for each reported coefficient, the least unit of its statistic
    coefficients: Vector  # the first fit, for each column of exog
    means: Vector  # of each column of exog
    carriers: Vector  # the effective number of rows behind each reported column
    mixing: Matrix  # of the penalised columns on the unpenalised basis, in units of their scales
    rows: Indices | None  # those of the model that were used; None once the data is removed
    eta: Vector | None

    @property
    def reported(self) -> Indices:
        """The columns in ``params``, in its order."""
        return self.precision._rows

    @property
    def fitted(self) -> Indices:
        """The columns that were fitted, in the order of the basis."""
        return self.precision._columns

    @property
    def q(self) -> int:
        """How many of them are unpenalised."""
        return self.precision._q

    @property
    def slots(self) -> Indices:
        """The place in the basis of each reported coefficient."""
        order = self.fitted.argsort()
        return order[self.fitted[order].searchsorted(self.reported)]

    @property
    def loadings(self) -> Sparse:
        """What reads each reported coefficient off the basis."""
        return self.precision._loadings[self.slots]
