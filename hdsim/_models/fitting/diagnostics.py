"""The diagnostics of a finished fit, in words."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..._core.arrays import Indices, Mask, Vector, times
from ..._core.covariances.covariance import Covariance
from ..._core.covariances.sandwich import Sandwich
from ..._core.covariances.small_sample import FEW_UNITS
from ..._core.directions.tightening import FEW_TARGETS
from ..._core.errors import Diagnostic, Topic
from ..._core.inference.estimates import Estimates
from ..._core.inference.estimator import LinearEstimator
from ..._core.method.singletons import rare_columns
from ..._core.pipeline import Fit, Started
from ..._core.sample import Sample
from ..._data.columns import ColumnMap
from ..._messages import counted, listed
from ..._results.estimates.wholes import unbounded_bias
from ..checks.design import CheckedDesign

# Fewer rows per level of the fixed effects than this bias most families by a twentieth or more.
_ROWS_PER_LEVEL = 20
# Standard errors that are too small by this factor make 95% intervals cover under 90%.
_TOO_SMALL = 1.2


def fit_diagnostics(
    checked: CheckedDesign,
    fit: Fit,
    estimates: Estimates,
    estimator: LinearEstimator,
    initial: Vector,
) -> list[Diagnostic]:
    """The warnings and notes that a fit calls for. ``initial`` has the estimates' starts."""
    sample, columns, covariance = checked.sample, checked.columns, checked.covariance
    reported = columns.slots(columns.reported)
    rare = np.isin(reported, list(rare_columns(sample)))
    return [
        *(Diagnostic(Topic.DATA, text) for text in checked.warnings),
        *_of_lost_targets(checked),
        *_of_rare_columns(columns.named(reported[rare])),
        *(Diagnostic(Topic.FIT, text) for text in of_initial_fit(fit, sample, covariance)),
        *_of_separation(fit, sample, columns, reported),
        *_of_few_units(estimates, columns, covariance, reported, rare),
        *_of_confounding(estimates, initial, checked, reported),
        *_of_controls(columns),
        *of_few_rows_per_level(fit, sample, estimates),
        *_of_repairs(estimator, len(estimates.values), columns, reported),
        *_of_plain_sandwich(estimates, estimator, sample),
        *_of_replaced_covariance(checked),
    ]


def _of_lost_targets(checked: CheckedDesign) -> Iterator[Diagnostic]:
    columns = checked.columns
    if lost := [columns.names[j] for j in columns.controls if j in checked.task.targets]:
        yield Diagnostic(
            Topic.DATA,
            f"Some targets are not reported: {listed(lost, 3)}. Given the other columns each "
            "rests on one cluster or row, and so has no robust standard error.",
        )


def _of_replaced_covariance(checked: CheckedDesign) -> Iterator[Diagnostic]:
    if checked.covariance is not checked.asked:
        note = "Standard errors are of the sandwich kind, as this method has them for this loss."
        yield Diagnostic(Topic.NOTE, note)


def of_initial_fit(fit: Started, sample: Sample, covariance: Covariance) -> Iterator[str]:
    """Warnings about the outcome, and about a fit that did not converge or is not sparse."""
    initial, problem = fit.initial, fit.initial.lasso.problem
    assumed = covariance.known_dispersion(problem.dispersion)
    overdispersion = initial.pearson / assumed if assumed else 1.0
    yield from problem.diagnose(fit.form.sample, overdispersion, initial.df_resid)
    if not initial.lasso.converged:
        yield (
            "The lasso did not converge, so the results are not reliable. Try a larger penalty, "
            "and look for extreme values in the columns."
        )
    if initial.saturated:
        yield (
            f"The fit is strained: more columns seem to matter than {sample.nobs:g} observations "
            "can tell apart, and the method assumes that few do. Read the intervals as rough, and "
            "if rows are repeated, cluster on them."
        )


def _of_rare_columns(names: list[str]) -> Iterator[Diagnostic]:
    if names:
        yield Diagnostic(
            Topic.DATA,
            f"Very few rows carry {counted(len(names), 'column')}: {listed(names)}. One outlier "
            "could decide their p-values; the default method widens their intervals against "
            "that.",
        )


def _of_separation(
    fit: Fit, sample: Sample, columns: ColumnMap, reported: Indices
) -> Iterator[Diagnostic]:
    if fit.initial.separated:
        yield Diagnostic(
            Topic.FIT,
            "The lasso's columns separate the outcome perfectly, so some coefficients have no "
            "finite estimate, and their sizes and intervals mean nothing. The default method then "
            "tests for linear association with the outcome. Check for a leak of the outcome.",
        )
        return
    chances = fit.initial.lasso.problem.separation_chances(fit.form.sample)
    chances = chances.reshape(len(sample.columns), -1).min(axis=1)[reported]
    if names := columns.named(reported[np.isfinite(chances)]):
        # Among many sparse columns some do so by chance, which is worth only a note.
        yield Diagnostic(
            Topic.FIT if chances.min() * len(chances) < 1 else Topic.NOTE,
            f"Quasi-separation: the outcome never varies in the rows singled out by "
            f"{listed(names)}. The data set no finite limit on one side of such a coefficient, so "
            "use its other limit only, or leave out those rows.",
        )


def _of_few_units(
    estimates: Estimates, columns: ColumnMap, covariance: Covariance, reported: Indices, rare: Mask
) -> Iterator[Diagnostic]:
    sizes = estimates.sizes.reshape(len(reported), -1).min(axis=1)
    unit = covariance.unit_name
    names = columns.named(reported[sizes < FEW_UNITS])
    if not names or not isinstance(covariance, Sandwich):
        return
    yield Diagnostic(
        Topic.NOTE,
        f"In effect fewer than {FEW_UNITS} {unit}s carry {listed(names)}. Their standard errors "
        "are raised towards what errors of equal spread would give.",
    )
    # Rare columns, and clusters that are few by any count, have warnings of their own.
    sizes = sizes[~rare & (columns.fitted[reported] != columns.intercept)]
    if (
        len(sizes)
        and np.median(sizes) < FEW_UNITS
        and np.isinf(covariance.default_degrees(1.0, np.inf))
    ):
        yield Diagnostic(
            Topic.FIT,
            f"The effective number of {unit}s behind a typical coefficient is only "
            f"{np.median(sizes):.1f}. That is too few for a robust variance, so the intervals are "
            "rough.",
        )


def _of_confounding(
    estimates: Estimates, initial: Vector, checked: CheckedDesign, reported: Indices
) -> Iterator[Diagnostic]:
    """A direction removes only a share of the bias that the supports' own fits have."""
    columns, sample = checked.columns, checked.sample
    moved = np.abs(estimates.pointwise().signed(initial)) * (estimates.bias > 0)
    moved = moved.reshape(len(reported), -1).max(axis=1)
    chosen = (sample.intercept <= reported) & (reported < sample.q)
    rows = np.flatnonzero(chosen & (chosen.sum() <= FEW_TARGETS))
    rows = rows[np.argsort(columns.fitted[reported[rows]])]
    for text in unbounded_bias(columns.named(reported[rows]), moved[rows]):
        yield Diagnostic(Topic.NOTE if len(reported) > FEW_TARGETS else Topic.FIT, text)


def _of_controls(columns: ColumnMap) -> Iterator[Diagnostic]:
    if columns.controls:
        yield Diagnostic(
            Topic.NOTE,
            f"Fitted as controls and not reported, since each rests on one cluster or row: "
            f"{listed((columns.names[j] for j in columns.controls), 3)} "
            f"({counted(len(columns.controls), 'column')}).",
        )


def of_few_rows_per_level(
    fit: Started, sample: Sample, estimates: Estimates
) -> Iterator[Diagnostic]:
    """Warn where fixed effects bias a coefficient by a twentieth, or by half a standard error."""
    if sample.effects is None:
        return
    bias = fit.initial.lasso.problem.incidental_bias(sample, sample.effects)
    largest = estimates.pointwise().statistics(0.0).max(initial=0.0)
    if bias * max(_ROWS_PER_LEVEL, 2 * largest) > 1:
        yield Diagnostic(
            Topic.FIT,
            f"There are only {1 / bias:.1f} rows per level of the fixed effects. Under this "
            "family or loss, estimating them biases the coefficients (the incidental "
            "parameter problem), so the intervals may miss. Linear and Poisson models do not have "
            "that bias.",
        )


def _of_repairs(
    estimator: LinearEstimator, count: int, columns: ColumnMap, reported: Indices
) -> Iterator[Diagnostic]:
    by_column = estimator.bootstrap.repaired(estimator.linear)[:count].reshape(len(reported), -1)
    if names := columns.named(reported[by_column.any(axis=1)]):
        yield Diagnostic(
            Topic.FIT,
            f"The robust variance of {listed(names)} was not positive. It was repaired by leaving "
            "out the term that is subtracted, which makes it too large if anything.",
        )


def _of_plain_sandwich(
    estimates: Estimates, estimator: LinearEstimator, sample: Sample
) -> Iterator[Diagnostic]:
    """On tall data ``bse`` is the usual sandwich, and only the draws allow for its bias."""
    bootstrap = estimator.bootstrap
    if bootstrap.small_sample is None or not bootstrap.plain or sample.effects is None:
        return
    some = slice(None, None, len(estimates.values) // 7 + 1)
    linear = estimator.linear.rows(np.arange(len(estimates.values))[some])
    small = bootstrap.small_sample
    parts = (
        times(linear.theta[[k]], small.basis) / bootstrap.nobs for k in range(len(linear.values))
    )
    left_out = np.sqrt([small.variance.variances(each)[0][0] for each in parts])
    if (ratio := float(np.median(left_out / estimates.errors[some]))) > _TOO_SMALL:
        yield Diagnostic(
            Topic.FIT,
            f"The fit absorbs much of each error, so the usual robust standard errors in bse are "
            f"too small, by a factor of about {ratio:.1f}. Simultaneous intervals and adjusted "
            "p-values allow for that. So do pointwise ones under penalty='scaled'.",
        )
