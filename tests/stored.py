"""The stored fixtures' data and questions. ``python -m tests.stored`` writes a new format's."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm

from hdsim import DebiasedLassoModel
from hdsim._archive import FORMAT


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


def answers(res, data):
    """The numbers of every kind of question, in one list."""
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
        res.diagnostics().select_dtypes("number"),
        res.predict(data[:3]),
        [res.wald_test("x1 = 0, x2 = 0").pvalue, res.scale, res.penalty, res.nobs, res.df_resid],
    ]
    return np.concatenate([np.ravel(part) for part in parts]).tolist()


def main():
    folder, data = Path(__file__).parent / "fixtures" / f"format-{FORMAT}", survey()
    folder.mkdir()  # a released format's files are never written again
    right = "C(g) + bs(age, df=4) + center(x0) + np.exp(x4) + x1 + x2"
    wide = f"{right} + . - y - count - firm - age - x0"
    fits = {
        "linear": DebiasedLassoModel.from_formula(f"y ~ {wide}", data).fit(n_boot=39),
        "tall": DebiasedLassoModel.from_formula(f"y ~ {right}", data).fit(
            n_boot=39, method="multiplier", cov_type="HC1"
        ),
        "poisson": DebiasedLassoModel.from_formula(
            f"count ~ {wide}", data, family=sm.families.Poisson()
        ).fit(n_boot=39, cov_type="cluster", cov_kwds={"groups": "firm"}),
    }
    for name, res in fits.items():
        res.save(folder / f"{name}.hdsim", remove_data=name == "poisson")
        (folder / f"{name}.json").write_text(json.dumps(answers(res, data)))
    model = DebiasedLassoModel.from_formula("y ~ . - count - firm", data)
    model.fit(nodewise_penalty=0.1, n_boot=39).precision.save(folder / "linear.precision")


if __name__ == "__main__":
    main()
