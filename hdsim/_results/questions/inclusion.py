"""Which columns of exog a fit's drawn supports hold, the redundant ones included."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd
from scipy import sparse

from ..._core.arrays import Indices, Mask, Matrix, Sparse, Vector, identity, padded, unit_rows
from ..._core.covariances.variance import Spherical
from ..._core.errors import Topic
from ..._core.method.inclusion import Regressors, inclusions, normalized
from ..._core.set_tests.credible import credible_sets
from ..._core.solver.lasso import Lasso
from ..._data.selection import ColumnIndex
from ..._messages import is_number, listed
from ..estimates.fit import NamedFit

# Chains disagree if they put a column's probability this far apart.
_APART = 0.5
# A correlation that falls this little short of a limit is rounding.
_ROUNDING = 1e-9
_NO_CANDIDATE = "is unpenalized, or has no variation of its own, and so is in no credible set"


@dataclass(frozen=True, kw_only=True)
class Included:
    """Draws of the distinct columns that have an effect. Each of those stands for its copies."""

    index: ColumnIndex  # of exog, which says why a column cannot be in a set
    owners: Indices  # for each column of exog, its row in ``held``, or -1 if it is too unlikely
    held: Mask  # in the shape (distinct columns, chains, draws)
    promise: Vector  # see Inclusions
    correlations: Matrix
    warnings: list[str]  # of the fit, about itself

    @property
    def _copies(self) -> Indices:
        return np.bincount(self.owners[self.owners >= 0], minlength=len(self.held))

    def probabilities(self) -> pd.Series:
        """Each penalized column's. Copies share theirs equally."""
        shares = np.append(self.held.mean(axis=(1, 2)) / self._copies, 0.0)
        whole = pd.Series(shares[self.owners], self.index.names, name="probability")
        return whole[~np.isin(np.arange(len(whole)), list(self.index.unavailable))]

    def doubts(self) -> list[str]:
        """Warnings: that the fit itself is in doubt, and the columns on which chains disagree."""
        apart = np.flatnonzero(np.ptp(self.held.mean(axis=2), axis=1) > _APART)
        names = [self.index.names[j] for j in np.flatnonzero(np.isin(self.owners, apart))]
        disagreement = (
            f"The sampler's chains disagree about {listed(names)}: several sets of columns "
            "explain the outcome, and it seldom moves between them. Their probabilities are "
            "rough, and a set may be missed. Test such columns together by score_test_groups()."
        )
        inherited = [f"The probabilities rest on a fit that warned: {x}" for x in self.warnings]
        return inherited + [disagreement] * bool(names)

    def chosen(self, G: object) -> Indices:
        """The positions in exog of the columns that sets may hold."""
        if isinstance(G, float):
            raise TypeError(f"G chooses columns. For a probability, write coverage={G:g}.")
        return self.index.select(slice(None) if G is None else G, "G")

    def sets(self, G: object, coverage: float, min_correlation: float) -> pd.DataFrame:
        """A row for each credible set among the columns ``G``, in the order of their leads."""
        if not is_number(coverage) or not 0 < coverage < 1:
            raise ValueError(f"coverage must lie between 0 and 1, as 0.95 does, not {coverage!r}.")
        if not is_number(min_correlation) or not 0 <= min_correlation <= 1:
            raise ValueError(f"min_correlation must be from 0 to 1, not {min_correlation!r}.")
        chosen = np.setdiff1d(self.owners[self.chosen(G)], -1)
        held = self.held.reshape(len(self.held), np.prod(self.held.shape[1:]))
        sizes = np.abs(self.correlations).clip(max=1.0)
        close = sizes[np.ix_(chosen, chosen)] >= min_correlation - _ROUNDING
        shares, rows = held.mean(axis=1) / self._copies, {}
        for found in credible_sets(held[chosen], self.promise[chosen], close, coverage):
            own = chosen[found]
            members = np.flatnonzero(np.isin(self.owners, own))
            members = members[np.argsort(-shares[self.owners[members]], kind="stable")]
            names = [self.index.names[j] for j in members]
            purity = sizes[np.ix_(own, own)].min().round(12)
            rows[members[0]] = names, names[0], held[own].any(axis=0).mean(), purity
        return pd.DataFrame(
            [rows[lead] for lead in sorted(rows)],
            pd.RangeIndex(1, len(rows) + 1, name="set"),
            ["members", "lead", "probability", "purity"],
        ).astype({"probability": float, "purity": float})


def _distinct(fit: NamedFit) -> tuple[Indices, Sparse]:
    """The distinct column that each of exog is, or -1; and those columns, on the fit's basis.

    The fitted ones come first, and then the combinations of them that were dropped. Each has a row
    for each equation.
    """
    columns = fit.fitted.columns
    count, q, p = columns.equations, columns.q, len(columns.fitted) - columns.q
    numbers = np.full(len(columns.names) // count, -1)
    numbers[columns.of_exog[q // count :]] = np.arange(p // count)
    dropped = {j // count: why.weights for j, why in columns.dropped.items() if why.weights}
    rows = [{k: 1.0} for k in range(p // count)]

    @cache
    def on_fitted(j: int) -> dict[int, float]:
        """The weights of the fitted columns in one. A partner may have been dropped in its turn."""
        if j not in dropped:
            return rows[numbers[j]] if numbers[j] >= 0 else {}
        total = defaultdict[int, float](float)
        for partner, weight in dropped[j].items():
            for k, each in on_fitted(partner).items():
                total[k] += weight * each
        if len(dropped[j]) == 1:
            numbers[j] = numbers[partner]
        elif total:
            numbers[j] = len(rows)
            rows.append(total)
        return total

    for j in dropped:
        on_fitted(j)
    entries = [each for row in rows for each in row.values()], [k for row in rows for k in row]
    distinct = sparse.csr_array((*entries, np.cumsum([0, *map(len, rows)])))
    weights = sparse.kron(distinct, identity(count), "csr")
    scales = 1 / np.ravel(abs(fit.fitted.lasso.nodewise.loadings[q:, q:]).max(axis=0).toarray())
    return numbers, padded(sparse.csr_array(weights @ unit_rows(np.arange(p), p, scales)), q)


def included(fit: NamedFit) -> Included:
    """Run the chains on a fit's working problem."""
    debiaser, count = fit.fitted.lasso.debiaser, fit.fitted.columns.equations
    wholes = fit.combiner.wholes
    if wholes is None or debiaser.outcome is None:
        raise ValueError("Credible sets need more of the fit than was saved with it. Fit again.")
    if not fit.lasso.p:
        raise ValueError(
            "Every column is unpenalized, and so certain to be in the model. Leave the candidates "
            "out of unpenalized."
        )
    bootstrap = fit.combiner.linear("credible_sets").bootstrap
    numbers, theta = _distinct(fit)
    theta, rows = normalized(theta, bootstrap)
    drawn_noise = fit.spec.objective.is_linear and isinstance(bootstrap.variance, Spherical)
    given = Regressors(
        lasso=Lasso(rows, debiaser.nobs),
        theta=theta,
        moments=theta @ debiaser.outcome.winsorized_moments,
        counts=np.bincount(numbers[numbers >= 0]).repeat(count).astype(float),
        m=debiaser.m,
        square=debiaser.outcome.winsorized_square if drawn_noise else None,
    )
    found = inclusions(given, wholes.quantities.supports, bootstrap)
    codes, seen = pd.factorize(found.columns // count)
    held = np.zeros((len(seen), *found.held.shape[:2]), dtype=bool)
    for code, draws in zip(codes, found.held.transpose(2, 0, 1), strict=True):
        held[code] |= draws
    places = np.full(numbers.max() + 2, -1)
    places[seen] = np.arange(len(seen))
    reasons = dict.fromkeys(np.flatnonzero(numbers < 0).tolist(), _NO_CANDIDATE)
    return Included(
        index=replace(fit.index.base or fit.index, unavailable=reasons),
        owners=places[numbers],
        held=held,
        promise=np.bincount(codes, found.promise).astype(float),
        correlations=given.lasso.gram_block(seen * count),
        warnings=fit.fitted.inferred.report.texts(Topic.FIT),
    )
