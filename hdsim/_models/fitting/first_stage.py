"""First stages: what the instruments predict of the endogenous columns, and how strongly."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import special

from ..._core.arrays import Indices, Matrix, Vector
from ..._core.covariances.covariance import Covariance
from ..._core.design.design import standardized
from ..._core.inference.instruments import conditional_strength
from ..._core.lasso.penalty import FixedPenalty
from ..._core.method.first_stage import FirstStage
from ..._core.method.method import ROWS_PER_COLUMN
from ..._data.columns import arranged, constant_columns
from ..._data.dataset import Dataset, Instruments
from ..._data.outcome import Outcome
from ..._data.selection import Positions
from ..._messages import counted
from ..checks.design import CheckedDesign, Task, checked_design
from ..checks.identification import OF_INSTRUMENTS

# Where none is selected, an index still needs some: this share of the best ones' own slopes.
_FALLBACK = 1e-3


@dataclass(frozen=True, kw_only=True)
class Stage:
    """The regression of one endogenous column on the controls and the instruments."""

    slopes: Vector  # of the instruments
    offered: Indices  # the data's columns that it chose its controls from
    controls: Indices  # those that it kept
    selected: bool  # whether the instruments were selected, or all kept
    used: int
    chance: float  # the size that its chi-squared would have if the instruments were noise
    luck: float  # the bias in standard errors that selecting them may give
    residuals: Vector  # in the order of the data
    df: float
    order: Indices
    covariance: Covariance
    frequencies: Vector  # in that order
    dropped: Indices  # the instruments that were redundant
    warnings: list[str]


def instruments_of(dataset: Dataset) -> Instruments:
    """The instruments of a data set that has some."""
    assert dataset.instruments is not None
    return dataset.instruments


def check_enough(instruments: Instruments, count: int) -> None:
    """Refuse fewer instruments than endogenous columns."""
    if count < len(instruments.endogenous):
        raise ValueError(
            f"There are too few instruments: {count} for "
            f"{counted(len(instruments.endogenous), 'endogenous column')}, not counting those "
            "that are constant or that other columns reproduce. Each needs one of its own."
        )


def first_stage(task: Task, column: int, redundant: list[int]) -> Stage:
    """Beside the controls that are not ``redundant``. Many instruments are selected from."""
    spec, options = task.spec, task.options
    dataset, instruments = spec.dataset, instruments_of(spec.dataset)
    controls = np.setdiff1d(np.arange(len(dataset.names)), [*instruments.endogenous, *redundant])
    count = len(instruments.names)
    own = len(controls) + np.arange(count)
    few = count <= max(dataset.frequencies.sum() / ROWS_PER_COLUMN, len(instruments.endogenous))
    few = few or options.tuning.penalty == FixedPenalty(0.0)
    data = dataset.with_columns(
        np.hstack([dataset.columns(controls), instruments.matrix]),
        [*(dataset.names[j] for j in controls), *instruments.names],
    )
    constant = constant_columns(instruments.matrix)
    check_enough(instruments, count - len(constant))
    data.matrix[:, own[constant]] = 0.0  # or one could pass for the intercept
    outcome = Outcome(
        f"{dataset.names[column]} of the first stage", dataset.columns([column])[:, 0]
    )
    free = np.append(np.flatnonzero(np.isin(controls, spec.unpenalized)), own if few else own[:0])
    tuning = options.tuning
    if isinstance(tuning.penalty, FixedPenalty) and tuning.penalty.level > 0:  # in the units of y
        tuning = replace(tuning, penalty=None)
    data = replace(data, outcome=outcome, notes=())
    stage = replace(
        task,
        spec=replace(spec, dataset=data, unpenalized=free),
        options=replace(options, targets=Positions(own.tolist()), tuning=tuning),
        identification=OF_INSTRUMENTS,
    )
    checked = checked_design(stage, options.dependence(data))
    with checked.named_errors(), options.runner.stage("First stage"):
        initial = checked.method.initial_fit(checked.fitter, checked.covariance, options.runner)
    design, slots = initial.working.design, np.flatnonzero(checked.columns.fitted >= len(controls))
    check_enough(instruments, len(slots))
    found = design.from_basis(initial.coordinates)[slots]
    used, luck = len(slots), 0.0
    chance = len(slots) - len(instruments.endogenous) + 1.0
    if not few:
        sizes = design.scales[slots - design.q]
        scores = design.basis[slots] @ initial.residuals / design.nobs
        # One that a single row or cluster carries would predict nothing but that one's error.
        lone = np.isin(checked.columns.fitted[slots], checked.columns.controls)
        found[lone], scores[lone] = 0.0, 0.0
        strengths = np.abs(found * sizes + scores) * np.sqrt(design.nobs / initial.noise.variance)
        # One that got in by chance would bias the estimate towards least squares. This is the level
        # of Belloni, Chen, Chernozhukov and Hansen (2012).
        level = -1.1 * special.ndtri(0.05 / (len(slots) * np.log(design.nobs)))
        clear = strengths > level
        luck = _winners_curse(strengths[clear], level)
        found = found * clear if clear.any() else found
        used = int(clear.sum())
        # Where none is clear, each that the lasso kept may be the largest of that much noise.
        doubtful = 1 if used else max(np.count_nonzero(found), 1)
        chance = doubtful * (max(used, 1) + 2 * np.log(len(slots)))
        best = np.argsort(-np.abs(scores))[: len(instruments.endogenous)]
        found[best] += _FALLBACK * scores[best] / sizes[best]
    slopes = np.zeros(count)
    residuals = np.empty(len(checked.order))
    slopes[checked.columns.fitted[slots] - len(controls)] = found
    residuals[checked.order] = initial.residuals
    offered, kept = checked.columns.fitted, kept_columns(checked, initial.lasso.coefficients)
    lost = {j: why for j, why in checked.columns.dropped.items() if j >= len(controls)}
    return Stage(
        slopes=slopes,
        offered=controls[offered[offered < len(controls)]],
        controls=controls[kept[kept < len(controls)]],
        selected=not few,
        used=used,
        chance=chance,
        luck=luck,
        residuals=residuals,
        df=initial.df_resid,
        order=checked.order,
        covariance=checked.covariance,
        frequencies=checked.sample.frequencies,
        dropped=np.array(sorted(lost), dtype=np.int64) - len(controls),
        warnings=replace(checked.columns, dropped=lost).notes(),
    )


def _winners_curse(statistics: Vector, level: float) -> float:
    """The bias of 2SLS from instruments that passed this level, were the stages' errors the same.

    One that barely passes owes part of its statistic to its own error, by the inverse Mills ratio.
    """
    lucky = np.sqrt(2 / np.pi) / special.erfcx((level - statistics) / np.sqrt(2))
    return float(statistics @ lucky / max(np.linalg.norm(statistics), level))


def kept_columns(checked: CheckedDesign, coefficients: Vector) -> Indices:
    """The data's columns that are unpenalized, or that a lasso with these coefficients selected."""
    return checked.columns.fitted[
        (coefficients != 0) | (np.arange(len(coefficients)) < checked.sample.q)
    ]


def least_squares_stage(
    dataset: Dataset, order: Indices, controls: Indices, stages: list[Stage]
) -> tuple[FirstStage, list[Stage]]:
    """One first stage for all endogenous columns beside these controls, and ``stages`` redone.

    It has all instruments if they take at most half of the degrees of freedom, and else those that
    the ``stages`` selected.
    """
    instruments = instruments_of(dataset)
    matrix = np.hstack([dataset.columns(controls), instruments.matrix])
    data = dataset.with_columns(matrix, [""] * matrix.shape[1])
    sample = arranged(data, order, np.arange(len(controls)), {}, {})[1]
    selected = stages[0].selected and 2 * sample.p > sample.m
    if selected:
        chosen = np.flatnonzero(np.any([stage.slopes for stage in stages], axis=0))
        sample = sample.only(np.r_[: sample.q, sample.q + chosen])
    exact = FirstStage.on(standardized(sample))
    if selected:
        return exact, stages
    used, residuals = len(exact.root), np.empty((len(stages), len(order)))
    endogenous = exact.design.factor.times(dataset.columns(instruments.endogenous)[order].T)
    residuals[:, order] = exact.split(endogenous)[1]
    chance = used - len(stages) + 1.0
    whole = partial(replace, selected=False, used=used, chance=chance, luck=0.0, df=exact.df)
    return exact, [whole(s, residuals=own) for s, own in zip(stages, residuals, strict=True)]


def strength_of(directions: Matrix, stages: list[Stage]) -> dict[str, Vector]:
    """The columns of the results' ``first_stage``, from the directions of the 2SLS estimates.

    Those have the rows in the order of the data.
    """
    residuals = np.array([stage.residuals for stage in stages])
    strengths, shares = np.empty((2, len(stages)))
    for j, stage in enumerate(stages):
        ordered = (directions[:, stage.order], residuals[:, stage.order])
        found = conditional_strength(*ordered, j, stage.covariance, stage.frequencies, stage.df)
        strengths[j] = found[0] / stage.chance
        shares[j] = found[1]
    used = np.array([float(stage.used) for stage in stages])
    return {"f_statistic": strengths, "partial_rsquared": shares, "n_instruments": used}
