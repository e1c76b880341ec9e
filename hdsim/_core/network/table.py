"""The pairs as a table of estimates, of which the usual questions can be asked."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Indices, Matrix, Sparse, Vector, blocks
from ..inference.estimates import Estimates
from ..inference.estimator import Estimator, Tabulated
from ..inference.simultaneous import Hypotheses, Side
from ..solver.parallel import Runner
from .draws import PairDraws

# The curves of so many pairs are made at a time.
_CURVES = 2048


@dataclass(frozen=True)
class _StandingIn:
    """Draws in which one pair has the largest of all the quiet ones."""

    draws: PairDraws
    pair: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.draws.shape

    def __getitem__(self, rows: Indices | slice) -> Matrix:
        out = self.draws[rows]
        out[rows == self.pair] = self.draws.quiet_maxima
        return out


class _OnPairs(Hypotheses):
    """The same answers, without all curves at once and without drawing the quiet pairs again."""

    def _by_blocks(self, answer: Callable[..., Vector], given: Vector | float) -> Vector:
        each = np.broadcast_to(given, len(self.members))
        parts = blocks(len(each), _CURVES)
        return np.concatenate(
            [answer(replace(self, members=self.members[k]), each[k]) for k in parts]
        )

    def signed(self, null: Vector | float) -> Vector:
        return self._by_blocks(Hypotheses.signed, null)

    def null_at(self, signed: Vector | float) -> Vector:
        return self._by_blocks(Hypotheses.null_at, signed)

    def limits(self, critical_value: Vector | float) -> Matrix:
        """An open end is the most that a correlation, or a difference of two, can be."""
        most = len(self.draws.pairs.networks) if isinstance(self.draws, PairDraws) else np.inf
        return super().limits(critical_value).clip(-most, most)

    def _condensed(self, statistics: Vector) -> tuple[Hypotheses, Indices] | None:
        """A family whose first member stands for all quiet pairs; and its places among these."""
        draws = self.draws
        if not isinstance(draws, PairDraws) or self.side is not Side.BOTH or self.raw_unit:
            return None
        quiet = draws.quiet[self.members]
        if not 0 < quiet.sum() == draws.quiet.sum():
            return None
        places = np.append(np.argmax(np.where(quiet, statistics, -np.inf)), np.flatnonzero(~quiet))
        members = self.members[places]
        return replace(self, members=members, draws=_StandingIn(draws, members[0])), places

    def maxima(self) -> Vector:
        condensed = self._condensed(np.zeros(len(self.members)))
        return super().maxima() if condensed is None else condensed[0].maxima()

    def adjusted_pvalues(self, statistics: Vector) -> Vector:
        if condensed := self._condensed(statistics):
            family, places = condensed
            out = np.ones(len(statistics))
            out[places] = family.adjusted_pvalues(statistics[places])
            if out[places[0]] == 1:  # and so is that of every smaller statistic
                return out
        return super().adjusted_pvalues(statistics)


class PairTable(Estimates):
    """Estimates whose draws and curves are made on demand."""

    @classmethod
    def of(cls, draws: PairDraws, df: float) -> PairTable:
        """The table of the pairs that these draws are for."""
        values, errors = draws.pairs.estimates
        return cls(
            values=values,
            errors=errors,
            draws=draws,
            bias=np.broadcast_to(0.0, len(values)),
            sizes=np.broadcast_to(np.inf, len(values)),
            df=df,
            stretches=draws.pairs,  # type: ignore[arg-type]
        )

    def hypotheses(
        self, members: Indices, side: Side = Side.BOTH, raw_unit: float | None = None
    ) -> Hypotheses:
        return _OnPairs(**vars(super().hypotheses(members, side, raw_unit)))


@dataclass(frozen=True)
class PairEstimator(Estimator):
    """Combinations of a few of the pairs."""

    draws: PairDraws

    def _factor(self, pairs: Indices) -> Matrix:
        factor = self.draws.pairs.factor(pairs)
        factor *= self.draws.pairs.estimates[1][pairs, None]
        return factor

    def combined(self, weights: Sparse, df: float, runner: Runner) -> Estimates:
        used = np.unique(weights.indices)
        known = Tabulated(PairTable.of(self.draws, df).rows(used), self._factor(used))
        return known.combined(weights[:, used], df, runner)

    def covariance_factor(self, weights: Sparse, estimates: Estimates) -> Matrix:
        used = np.unique(weights.indices)
        return np.asarray(weights[:, used] @ self._factor(used))
