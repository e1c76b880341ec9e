"""Cases for panels, instruments, effects and the other outcomes. The seed draws all of each.

A case is its labels, its shape, and a function from a generator to one run's figures.
"""

from functools import partial

import numpy as np
import pandas as pd
from scipy import special

import hdsim
from hdsim import DebiasedLassoModel
from hdsim.simulation import make_errors, make_outcome

from . import averages, clinical, columns, correlated, networks, one_effect, repeated
from .cases import FAMILIES, named_effects
from .measure import OPTIONS, figures_of, means, with_flags

MODELS = {
    "cox": hdsim.DebiasedPHReg,
    "negative binomial": hdsim.DebiasedNegativeBinomial,
    "ordered": hdsim.DebiasedOrderedModel,
    "multinomial": hdsim.DebiasedMNLogit,
    "quantile": hdsim.DebiasedQuantReg,
}


def outcome(name, number, rng):
    """From the eleventh case on, there are more rows and 8 to 15 effects."""
    many = number >= 10
    source, X = columns.design(number, rng, int(rng.integers(190, 250)) if many else None)
    spread = {"negative binomial": 0.9, "quantile": np.inf}.get(name, 1.3) * (1.6 if many else 1)
    kind, slopes = named_effects(number, X, rng, spread, many)
    model, noise, options, own, truth = MODELS[name], {}, {}, {}, slopes
    exog = X if name in ("cox", "ordered") else X.assign(const=1.0)
    params = slopes.reindex(exog.columns, fill_value=rng.uniform(0, 1.5) * (name != "multinomial"))
    if name == "cox":
        drawn, own = {"censoring": round(rng.uniform(0.1, 0.5), 2)}, {"ties": "efron"}
        own |= {"strata": np.arange(len(X)) % 3} if number % 3 == 1 else {}
    elif name == "negative binomial":
        drawn = {"dispersion": round(rng.uniform(0.2, 1.5), 2) * (number != 3)}
    elif name == "ordered":
        own = {"distr": ("probit", "logit")[number // 2 % 2]}
        drawn = {**own, "thresholds": np.linspace(-1, 1.3, 2 + number % 4).round(2).tolist()}
    elif name == "quantile":
        options = drawn = {"q": (0.5, 0.25, 0.75, 0.5, 0.8)[number % 5]}
        driver = X.iloc[:, np.abs(slopes).argmax()].abs().clip(upper=3) * (number % 3 > 0)
        noise = {
            "errors": ("t", "normal", "gamma")[number // 3 % 3],
            "scale": (0.5 + driver).to_numpy() / np.mean(0.5 + driver),
        }
    else:
        drawn, layers = {}, 2 + (number % 5 == 4)
        params = pd.DataFrame(
            params.to_numpy()[:, None] * rng.integers(-1, 2, (len(params), layers)), params.index
        )
        truth = pd.Series(
            params[:-1].to_numpy().ravel(), [f"{x}[{k + 1}]" for x in X for k in range(layers)]
        )
    shown = {**drawn, **({"errors": noise["errors"]} if noise else {})}
    if number % 5 == 2:
        noise["groups"] = np.arange(len(X)) % 40
        options = {**options, "cov_type": "cluster", "cov_kwds": {"groups": noise["groups"]}}
        shown["clusters"] = 40

    def run(rng):
        y = make_outcome(exog, params, model=model, model_options=drawn, rng=rng, **noise)
        if name == "cox":
            made = model(y["time"], exog, y["status"], **own)
        else:
            made = model(y, exog, **own)
        return figures_of(made.fit(**options, **OPTIONS, rng=rng), truth)

    return (source, kind, ", ".join(f"{k} {v}" for k, v in shown.items())), X.shape, run


_PANELS = (
    "firm",
    "two-way",
    "firm",
    "hac-panel",
    "poisson",
    "two-way",
    "HC3",
    "hac-groupsum",
    "poisson",
    "firm",
)


def panel(number, rng):
    """Unbalanced, with effects of firms and years, and more controls than rows within firms."""
    kind = _PANELS[number % len(_PANELS)]
    units, periods = {"two-way": (20, 18), "hac-groupsum": (6, 60)}.get(
        kind, (45, int(rng.integers(4, 8)))
    )
    firm, year = np.divmod(np.flatnonzero(rng.random(units * periods) > 0.15), periods)
    source, X = columns.design(number, rng, len(firm), 1.0)
    if number % 2:  # real columns keep their values
        shared = X.to_numpy()[rng.permutation(len(X))]
        X = (
            X
            + 0.7 * shared[firm] * (1 + np.sin(year))[:, None]
            + 0.5 * shared[-1 - year] * np.cos(firm)[:, None]
        )
    family, labels = FAMILIES.get(kind), pd.DataFrame({"firm": firm, "year": year})
    effects, slopes = named_effects(number, X, rng, 0.8 if family else np.inf)
    shift = 0.4 * X.iloc[:, 0].groupby(firm).transform("mean").clip(-2, 2) + 0.3 * np.sin(year) + 1
    options = {
        "two-way": {"cov_type": "cluster", "cov_kwds": {"groups": labels}},
        "hac-panel": {"cov_type": kind, "cov_kwds": {"groups": firm, "time": year, "maxlags": 2}},
        "hac-groupsum": {"cov_type": kind, "cov_kwds": {"time": year, "maxlags": 3}},
        "HC3": {"cov_type": kind},
    }.get(kind, {"cov_type": "cluster", "cov_kwds": {"groups": firm}})

    def run(rng):
        def series(length, count):
            return np.array(
                [make_errors(length, autocorrelation=0.4, rng=rng) for _ in range(count)]
            )

        noise = series(periods, units)[firm, year]
        if kind == "HC3":
            noise = make_errors(len(X), "t", scale=0.5 + X.iloc[:, 1].abs().clip(upper=3), rng=rng)
        elif kind in ("two-way", "hac-groupsum"):  # shocks that the effects do not absorb
            by_year = (
                series(periods, 1)[0] if kind == "hac-groupsum" else rng.standard_normal(periods)
            )
            noise = 0.7 * rng.standard_normal(len(X)) + 0.7 * by_year[year] * np.cos(firm)
            noise += (kind == "two-way") * 0.7 * rng.standard_normal(units)[firm] * np.sin(year)
        eta = (X @ slopes + shift).to_numpy()
        y = rng.poisson(np.exp(eta + 0.4 * noise)) if family else eta + noise
        return figures_of(
            DebiasedLassoModel(y, X, family, absorb=labels).fit(**options, **OPTIONS, rng=rng),
            slopes,
        )

    return (source, effects, f"{kind}, {units} firms"), X.shape, run


def instruments(number, rng):
    """Few or many instruments, of which two matter: strongly, or in one case of three hardly."""
    source, X = columns.design(number, rng)
    (n, p), weak, count = X.shape, number % 3 == 2, (2, 3, 150, 150)[number % 4]
    confounders, Z = X.to_numpy()[:, rng.permutation(p)[:4]], rng.standard_normal((n, count))
    Z[:, :2] += 0.5 * confounders[:, :2].clip(-3, 3)
    Z, strength = (
        pd.DataFrame(Z).add_prefix("z"),
        (1.0 if weak else rng.uniform(7, 11)) / np.sqrt(n),
    )
    on_d, on_y = confounders @ rng.uniform(0.3, 1, 4), confounders @ rng.uniform(0.2, 1, 4)
    groups = np.arange(n) % 40 if number % 5 == 1 else None
    options = {} if groups is None else {"cov_type": "cluster", "cov_kwds": {"groups": groups}}

    def run(rng):
        first, own = (make_errors(n, "t", groups=groups, rng=rng) for _ in range(2))
        d = (strength * (Z.z0 + Z.z1) + on_d + first).rename("d")
        y = d + on_y + 0.7 * first + 0.7 * own
        res = hdsim.DebiasedIV2SLS(y, X.assign(const=1.0), d, Z).fit(**options, **OPTIONS, rng=rng)
        wald = figures_of(res, pd.Series({"d": 1.0}))
        covered = res.anderson_rubin(1).pvalue > 0.05
        return {
            "all": covered,
            "active": np.nan if weak else wald["all"],
            "power": wald["power"],
            "wald": wald["all"],
        }

    label = f"{count} {'weak' if weak else 'strong'} instruments" + ", 40 clusters" * bool(options)
    return (source, "4 confounders", label), X.shape, run


def margins(number, rng):
    source, X = columns.design(number, rng, 220)
    kind, slopes = named_effects(number, X, rng, 1.5)
    chance = special.expit(X @ slopes - 0.3)
    truth = slopes * np.mean(chance * (1 - chance))

    def run(rng):
        model = DebiasedLassoModel(
            1.0 * (rng.random(len(X)) < chance), X.assign(const=1.0), FAMILIES["logit"]
        )
        return figures_of(model.fit(**OPTIONS, rng=rng).get_margeff(), truth)

    return (source, kind, "logit"), X.shape, run


def joint(number, rng):
    """A treatment's effect on five outcomes, two of which it moves."""
    source, X = columns.design(number, rng)
    shared, n = (0.0, 0.98)[number // 2 % 2], len(X)
    confounders = X.to_numpy()[:, rng.permutation(X.shape[1])[:3]].sum(axis=1)
    exog = X.assign(d=0.4 * confounders + rng.standard_normal(n), const=1.0)
    truth = pd.Series([3.5 / np.sqrt(n)] * 2 + [0] * 3, list("abcde"))

    def run(rng):
        common, fits = np.sqrt(shared) * make_errors(n, "t", rng=rng), {}
        for name, effect in truth.items():
            y = (
                effect * exog.d
                + 0.6 * confounders
                + common
                + np.sqrt(1 - shared) * make_errors(n, "t", rng=rng)
            )
            fits[name] = DebiasedLassoModel(y, exog, unpenalized="d").fit(
                targets="d", **OPTIONS, rng=rng
            )
        return figures_of(hdsim.joint(fits, rng=rng), truth)

    return (source, "2 of 5 outcomes", f"errors correlated {shared}"), X.shape, run


def sets(number, rng):
    """Modules of 20 co-expressed genes. The first matters, through all members or through one."""
    name = ("tissue_gene_expression", "NCI60")[number // 2 % 2]
    X = pd.DataFrame(
        columns.estimable(columns.real(name, columns.real_rows(name), 500, rng))
    ).add_prefix("x")
    left, modules = X.corr(), {}
    for k in range(6):
        seed = (
            left.apply(lambda each: each.nlargest(20).mean()).nlargest(20).index[rng.integers(20)]
        )
        modules[k] = left[seed].nlargest(20).index.tolist()
        left = left.drop(index=modules[k], columns=modules[k])
    members = modules[0][: 1 if number % 2 else 20]
    # The effect is sized by what the other genes leave of its own, which no test can do without.
    shared = X[members].mean(axis=1)
    own = DebiasedLassoModel(shared, X.drop(columns=members)).fit(targets=0, **OPTIONS).scale ** 0.5
    eta = shared / own * 3.5 / np.sqrt(len(X))

    def run(rng):
        res = DebiasedLassoModel(eta + rng.standard_normal(len(X)), X.assign(const=1.0)).fit(
            **OPTIONS, rng=rng
        )
        scores, maxima = res.score_test_groups(modules), res.t_test_max_groups(modules)
        return {
            "fwer": scores.reject[1:].any(),
            "power": scores.pvalue[0] <= 0.05,
            "max test's power": maxima.pvalue[0] <= 0.05,
        }

    return (name, "one member" if number % 2 else "all members", "6 modules of 20"), X.shape, run


def survey(number, rng):
    """Rows are sampled with a chance that depends on their outcome."""
    source, X = columns.design(number, rng, 180)
    family = FAMILIES["logit"] if number % 4 > 1 else None
    kind, slopes = named_effects(number, X, rng, 1.5 if family else np.inf)
    eta = (X @ slopes).to_numpy()

    def run(rng):
        rows = np.repeat(np.arange(len(X)), 40)
        y = make_outcome(eta[rows], [1.0], family, rng=rng)
        chance = (
            np.where(y > 0, 1, 0.35)
            if family
            else np.where((y - eta[rows]) * (1 + np.sign(eta[rows])) > 0, 1, 0.35)
        )
        # One of each row's forty people is kept, so that the design stays the same.
        chance = chance.reshape(-1, 40) / chance.reshape(-1, 40).sum(axis=1, keepdims=True)
        kept = 40 * np.arange(len(X)) + (chance.cumsum(axis=1) < rng.random((len(X), 1))).sum(
            axis=1
        )
        model = DebiasedLassoModel(
            y[kept], X.assign(const=1.0), family, sampling_weights=1 / chance.ravel()[kept]
        )
        return figures_of(model.fit(**OPTIONS, rng=rng), slopes)

    return (source, kind, "logit" if family else "linear"), X.shape, run


# Each group's number of cases, and what draws one.
ANALYSES = {
    "panels": (10, panel),
    "instruments": (12, instruments),
    "marginal effects": (4, margins),
    "joint families": (4, joint),
    "sets": (4, sets),
    "sampling weights": (4, survey),
    **{name: (14, partial(outcome, name)) for name in MODELS},
    "dense confounding": (10, one_effect.dense_confounding),
    "many instruments": (6, one_effect.many_instruments),
    "few clusters": (8, one_effect.few_clusters),
    "treatments with other outcomes": (12, one_effect.other_treatments),
    "quantiles under unequal spread": (12, one_effect.unequal_spread),
    "average effects": (36, averages.average_effect),
    "average effects by group, arm or instrument": (18, averages.other_effects),
    "margins through interactions": (18, averages.crossed_margin),
    "credible sets": (36, correlated.credible_sets),
    "scans without effects": (39, correlated.scan),
    "scans with effects": (6, correlated.scan_of_effects),
    "random intercepts": (24, repeated.random_intercept),
    "working correlations": (16, repeated.working_correlation),
    "matched sets": (16, clinical.matched_sets),
    "pooled imputations": (10, clinical.pooled_imputations),
    "slopes in time": (10, clinical.slopes_in_time),
    "survival bands": (16, clinical.survival_band),
    "networks with dependent rows or two groups": (18, networks.other_network),
    "dense networks": (10, networks.dense_network),
    "networks": (40, networks.network),
}


def measured_analysis(seed, runs, group, number):
    """One row of means. A run that is refused counts as one that warned."""
    seeds = [seed, 100 + list(ANALYSES).index(group), number]
    labels, shape, run = ANALYSES[group][1](number, np.random.default_rng(seeds))
    rows = [with_flags(run, np.random.default_rng([*seeds, 1 + k])) for k in range(runs)]
    described = dict(zip(("n", "p", "columns", "effects", "noise"), (*shape, *labels), strict=True))
    return pd.DataFrame([{"group": group, "case": number, **described, **means(rows)}])
