"""The stored fixtures' data and questions. ``python -m tests.stored`` writes a new format's."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

import hdsim
from hdsim import DebiasedLassoModel
from hdsim._storage.archive import FORMAT
from tests.helpers import COV_TYPES, MODELS, quietly

OUTCOMES = {
    **dict.fromkeys(["logit", "probit", "cloglog", "loglog"], "event"),
    **dict.fromkeys(["poisson", "negbin", "tweedie"], "count"),
    "gamma": "amount",
}


def survey(n=48, p=30):
    """Data from a formula and not a random generator, whose stream could change."""
    values = np.sin(np.arange(1.0, n * (p + 1) + 1) ** 1.7).reshape(n, p + 1).round(6)
    data = pd.DataFrame(values[:, :p]).add_prefix("x")
    y = 2 * data.x0 + values[:, p]
    return data.assign(
        y=y,
        count=np.floor(np.exp(y / 2)),
        g=np.resize(list("abc"), n),
        age=np.linspace(20, 60, n),
        firm=np.arange(n) // 3,
    )


def questioned():
    """The rows that predictions are asked for."""
    return survey().assign(rare=0.0)


@quietly()
def answers(res, data):
    """The numbers of every kind of question, in one list. New questions go at its end."""
    parts = [
        res.summary_frame(),
        res.lasso_params,
        res.stepdown(alternative="larger", studentize=False).pvalues,
        res.bootstrap_draws()[:2],
        res.contrast("x1 - x2").summary_frame(),
        res.contrast_pairwise("C(g)").conf_int(),
        res.contrast_curve("bs(age, df=4)", at=[25, 50]).bse,
        res.t_test_max_terms().pvalue_fwer,
        res.hierarchical_test(alpha=0.5).pvalues,
        res.diagnostics().select_dtypes("number").drop(columns="monte_carlo_error"),
        res.predict(data[:3]),
        [res.wald_test("x1 = 0, x2 = 0").pvalue, res.scale, res.penalty, res.nobs, res.df_resid],
        res.simultaneous_conf_int(["x1", "x2"], alternative="larger")[0],
        res.simultaneous_conf_int(alternative="smaller")[1],
        res.simultaneous_conf_int("x1"),
        res.stepdown(alternative="smaller").pvalues,
        res.contrast("x1 + x2, x1 - x2").simultaneous_conf_int(alternative="larger")[0],
        res.cov_params(column=["x1", "x2"]),
        []
        if len(res.params) < len(res.lasso_params)
        else res.get_prediction(data[:2]).summary_frame(),
        res.diagnostics().monte_carlo_error,
        res.contrast(np.cos(np.arange(len(res.params)))).summary_frame(),
    ]
    return np.concatenate([np.ravel(part) for part in parts]).tolist()


def fits():
    """Each family, covariance and method, on wide and on tall data."""
    right = "C(g) + bs(age, df=4) + center(x0) + np.exp(x4) + x1 + x2"
    covariances = {"cluster": {"groups": "firm"}, "HAC": {"maxlags": 2}}

    def fitted(kind, cov_type, n=48, extra="", **options):
        data = survey(n, 30 if n == 48 else 5)
        outcomes = {"count": data["count"], "event": data.y > 0, "amount": np.exp(data.y / 3)}
        data = data.assign(**outcomes, rare=1.0 * (np.arange(n) < 2), firm=np.arange(n) * 16 // n)
        others = " + ".join(f"x{j}" for j in range(5, 30)) if n == 48 else "x3"
        formula = f"{OUTCOMES.get(kind, 'y')} ~ {right} + {others}{extra}"
        model = DebiasedLassoModel.from_formula(formula, data, **MODELS[kind])
        return model.fit(
            n_boot=39, cov_type=cov_type, cov_kwds=covariances.get(cov_type), **options
        )

    for turn, kind in enumerate(MODELS):
        cov_type = COV_TYPES[turn % len(COV_TYPES)]
        yield f"{kind}-{cov_type}", fitted(kind, cov_type)
    yield "logit-nonrobust", fitted("logit", "nonrobust")
    yield "rare-HC1", fitted("gaussian", "HC1", extra=" + rare")
    yield "use-t-cluster", fitted("gaussian", "cluster", use_t=True, targets=slice(0, 14))
    yield "multiplier-HAC", fitted("gaussian", "HAC", method="multiplier")
    yield "empirical-nonrobust", fitted("gaussian", "nonrobust", method="empirical")
    yield "ols-nonrobust", fitted("gaussian", "nonrobust", 250)
    yield "ols-HAC", fitted("gaussian", "HAC", 250)
    yield "ols-cluster", fitted("gaussian", "cluster", 1200)


def other_fits():
    """Each model and covariance that came with format 3 or later."""
    data, right = others_data(), " + ".join(f"x{j}" for j in range(1, 12))
    lagged = {"groups": "firm", "time": "year", "maxlags": 1, "kernel": "parzen"}
    two_way = {"cov_type": "cluster", "cov_kwds": {"groups": ["firm", "year"]}}
    made = {
        "panel": (DebiasedLassoModel, "y ~ x0 + {} | firm + year", {}, two_way),
        "gravity": (
            DebiasedLassoModel,
            "count ~ x0 + {} | firm^g + year",
            MODELS["poisson"],
            {"cov_type": "hac-panel", "cov_kwds": lagged},
        ),
        "survey": (
            DebiasedLassoModel,
            "y ~ x0 + {}",
            {"sampling_weights": "age"},
            {"cov_type": "HC3"},
        ),
        "instruments": (
            hdsim.DebiasedIV2SLS,
            "y ~ {} + [x0 ~ z + x20]",
            {},
            {"targets": ["x0", "x1"]},
        ),
        **{
            name: (
                hdsim.DebiasedIV2SLS,
                "y ~ {} + [x0 ~ z + x20 + x21]",
                {},
                {"estimator": name, "targets": "x1"},
            )
            for name in ("liml", "jive")
        },
        "cox": (
            hdsim.DebiasedPHReg,
            "np.exp(y) ~ x0 + {}",
            {"strata": "g", "status": data.x21 < 0.7},
            {},
        ),
        "overdispersed": (hdsim.DebiasedNegativeBinomial, "I(count**2) ~ x0 + {}", {}, {}),
        "ordered": (hdsim.DebiasedOrderedModel, "grade ~ x0 + {}", {}, {}),
        "multinomial": (hdsim.DebiasedMNLogit, "grade ~ x0 + {}", {}, {"cov_type": "HC1"}),
        "selected": (
            DebiasedLassoModel,
            "y ~ x0 + {}",
            {},
            {"method": "double-selection", "targets": ["x1", "x2"]},
        ),
        "effects": (
            hdsim.DebiasedTreatmentEffect,
            "y ~ x0 + {}",
            {"treatment": data.x20 > 0},
            {"by": "g", **two_way},
        ),
        "compliers": (
            hdsim.DebiasedTreatmentEffect,
            "y ~ x0 + {}",
            {"treatment": data.x20 + data.x21 / 2 > 0, "instrument": data.x20 > 0},
            {"by": "g"},
        ),
        "quantile": (hdsim.DebiasedQuantReg, "y ~ x0 + {}", {}, {"q": 0.4}),
        "mixed": (DebiasedLassoModel, "I(y + firm) ~ x0 + {} + (1 | firm)", {}, {}),
        "exchangeable": (
            DebiasedLassoModel,
            "count ~ x0 + {}",
            MODELS["poisson"],
            {"cov_type": "cluster", "cov_kwds": {"groups": "year"}, "cov_struct": "exchangeable"},
        ),
        "matched": (
            hdsim.DebiasedConditionalLogit,
            "I(x0 + x22 > 0) ~ x0 + {}",
            {"groups": "year"},
            {},
        ),
    }
    for name, (model, formula, keywords, options) in made.items():
        yield (
            name,
            model.from_formula(formula.format(right), data, **keywords).fit(n_boot=39, **options),
        )


def others_data():
    data = survey(72)
    grade = np.digitize(data.x0 + data.x22, [-0.4, 0.4])
    return data.assign(
        z=data.x0 + data.x23 / 2,
        grade=grade,
        firm=data.index // 12,
        year=data.index % 12,
        g=np.resize(list("aab"), 72),
    )


@quietly()
def other_answers(res):
    """Those of a contrast, or of results that have kept their data."""
    gap = np.r_[np.zeros(len(res.conf_int()) - 2), 1, -1]
    parts = [res.summary_frame(), res.cov_params(), res.contrast(gap).summary_frame()]
    if isinstance(res, hdsim.DebiasedLassoResults):
        parts += [res.lasso_params, res.predict(others_data()[:3]), *res.fixed_effects().values()]
        parts += [hdsim.joint([res, res]).cov_params()[:2]]
        own = ("dispersion", "thresholds", "bandwidth", "first_stage", "baseline_cumulative_hazard")
        parts += [getattr(res, name) for name in own if hasattr(res, name)]
        parts += [res.cov_re, *res.random_effects.values()] if hasattr(res, "cov_re") else []
    elif hasattr(res, "potential_means"):
        parts += [res.potential_means().summary_frame(), res.balance(), res.effective_sizes]
        parts += [hdsim.joint([res, res]).cov_params()[:2]]
    return np.concatenate([np.ravel(part) for part in parts]).tolist()


def write_others(folder):
    folder.mkdir()
    saved = {f"{name}.hdsim": res for name, res in other_fits()}
    saved["margins.contrast"] = saved["overdispersed.hdsim"].get_margeff()
    saved["joint.contrast"] = hdsim.joint([saved["survey.hdsim"], saved["quantile.hdsim"]], "x0")
    saved["curve.contrast"] = next(fits())[1].contrast_curve(
        "bs(age, df=4)", [25, 50], reference=40
    )
    saved["scan.contrast"] = saved["cox.hdsim"].model.scan(n_boot=39)
    saved["band.contrast"] = saved["cox.hdsim"].survival_band(others_data()[1:3], [1, 2])
    model, data = DebiasedLassoModel.from_formula, survey()
    imputed = (data.assign(x1=data.x1.mask(data.index < 12, data[f"x{k}"])) for k in range(5, 9))
    saved["pooled.contrast"] = hdsim.pool(model("y ~ x0 + x1", x).fit(n_boot=39) for x in imputed)
    nodes, network = others_data(), hdsim.DebiasedGraphicalModel
    columns, clusters = ["y", "x0", "x1", "z", "g"], {"groups": nodes.firm[24:]}
    first = network(nodes[columns][24:], "g").fit(cov_type="cluster", cov_kwds=clusters, n_boot=39)
    saved["network.hdsim"] = first
    saved["difference.hdsim"] = first.difference(network(nodes[columns][:24], "g").fit(n_boot=39))
    for name, res in saved.items():
        res.save(folder / name)
        numbers = [float(f"{value:.10g}") for value in other_answers(res)]
        (folder / name).with_suffix(".json").write_text(json.dumps(numbers, separators=(",", ":")))


def main():
    folder = Path(__file__).parent / "fixtures" / f"format-{FORMAT}"
    folder.mkdir()  # a released format's files are never written again
    with quietly():
        write_others(folder / "others")
        for name, res in fits():
            res.save(folder / f"{name}.hdsim", remove_data=name != "gaussian-nonrobust")
            numbers = [float(f"{value:.10g}") for value in answers(res, questioned())]
            (folder / f"{name}.json").write_text(json.dumps(numbers, separators=(",", ":")))
    model = DebiasedLassoModel.from_formula("y ~ . - count - firm", survey())
    model.fit(nodewise_penalty=0.1, n_boot=39).precision.save(folder / "linear.precision")


if __name__ == "__main__":
    main()
