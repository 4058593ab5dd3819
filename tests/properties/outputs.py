"""Every output of a fit as a table in the terms of the original study, and when two such tables agree."""

import numpy as np
import pandas as pd

import pyinla_lite as il

DRAWN = {"draws": 1000, "seed": 1}
REPLICATED = {"draws": 500, "seed": 1}
TIMES = {"times": [10, 25]}


def _level(fit, study):
    """An effect's name, and its level in the first row of the original table."""
    name, table = next(iter(fit.effects.items()))
    row = study.data.loc[0].to_dict() | {"predictor": "main"}
    return name, tuple(row[column] for column in table.index.names)


def _marginal(fit, study):
    own = fit.marginal(*_level(fit, study))
    return pd.DataFrame({f"q{p}": [own.ppf(p) * _slope_unit(fit, study)] for p in (0.025, 0.5, 0.975)})


def _slope_unit(fit, study):
    return study.scales.get("z", 1) if "slope=" in fit.formula else 1


def _slope(table, study):
    mean, sd = table.loc["x", ["mean", "sd"]]
    scale = study.scales.get("x", 1)
    return pd.DataFrame({"mean": [mean * scale], "sd": sd * abs(scale)})


def _hyper(fit, study):
    scales = [study.scales.get("east", 1) if name.endswith("range") else 1 for name in fit.hyper.index]
    return fit.hyper.div(scales, axis=0).reset_index(drop=True) * _slope_unit(fit, study)


def _effects(fit, study):
    return next(iter(fit.effects.values())) * _slope_unit(fit, study)


def _within(values, sd):
    """Numbers without a spread of their own, and the size of a change that would matter."""
    return pd.DataFrame({"mean": values, "sd": sd})


def _summary(draws):
    return pd.DataFrame({"mean": draws.mean(), "sd": draws.std()})


def _datatree(fit, study):
    draws = fit.to_datatree(draws=250, seed=1, log_likelihood=False)["posterior"]["x"]
    return _slope(_summary(draws.to_dataframe()), study)


# These are computed from the marginals, and so agree closely.
EXACT = {
    "fixed": lambda fit, study: _slope(fit.fixed, study),
    "hyper": _hyper,
    "effects": _effects,
    "linear_predictor": lambda fit, study: fit.linear_predictor,
    "criteria": lambda fit, study: _within(fit.criteria.dropna(), 5),
    "marginal": _marginal,
    "exceedance": lambda fit, study: _within(fit.exceedance(_level(fit, study)[0]), 0.5),
}
# These may come from joint draws, which another order of the levels changes.
SAMPLED = {
    "fitted": lambda fit, study: fit.fitted,
    "predict": lambda fit, study: fit.predict(study.new, **DRAWN),
    "sample": lambda fit, study: _summary(fit.sample(1000, seed=1).linear_predictor),
    "linear_combinations": lambda fit, study: fit.linear_combinations({"x": study.scales.get("x", 1)}, **DRAWN),
    "variance_shares": lambda fit, study: fit.variance_shares(**DRAWN).reset_index(drop=True),
    "loo": lambda fit, study: _within(fit.loo(seed=1)["log_cpo"], 1),
    "to_datatree": _datatree,
}
OF_COUNTS = {
    "rates": lambda fit, study: fit.rates("area", "age", {"0-49": 2, "50+": 1}, **DRAWN),
    "relative_risks": lambda fit, study: fit.relative_risks("quintile", expected="people", **DRAWN),
    "poststratify": lambda fit, study: fit.poststratify(study.new, "people", "disease", **DRAWN),
}
OF_TWO_PARTS = {"predictor": lambda fit, study: fit.predictor("zero" if hasattr(fit.family, "zero") else "nonzero")}
OF_TIMES = {
    "hazard_ratios": lambda fit, study: _ratio(fit.hazard_ratios(), study),
    "time_ratios": lambda fit, study: _ratio(fit.time_ratios(), study),
    "survival": lambda fit, study: fit.survival(study.new, **TIMES, **DRAWN),
    "hazard": lambda fit, study: fit.hazard(study.new, by="disease", **TIMES, **DRAWN),
    "kaplan_meier": lambda fit, study: fit.kaplan_meier(by="disease", **TIMES, **REPLICATED),
    "cox_snell": lambda fit, study: _within(fit.cox_snell(**DRAWN).iloc[:, 0], 0.5),
    "survival_p_values": lambda fit, study: _within(fit.survival_p_values(**REPLICATED)["p"], 0.5),
}
OUTPUTS = EXACT | SAMPLED | OF_COUNTS | OF_TWO_PARTS | OF_TIMES


def _ratio(table, study):
    """The log ratio of men to women. That of x can be too large or too near one for a float."""
    row = table.loc["male"]
    return pd.DataFrame({"mean": [np.log(row["q0.5"])], "sd": np.log(row["q0.975"] / row["q0.025"]) / 4})


def offered(fit):
    """The outputs that apply to a fit."""
    family, names = fit.family, [*EXACT, *SAMPLED]
    if fit.method == "mcmc":
        # Short chains say little of densities in the tails, and they are exported as they ran.
        return [name for name in names if name not in ("criteria", "loo", "to_datatree")]
    if hasattr(family, "event"):
        return names + [name for name in OF_TIMES if not (name == "time_ratios" and isinstance(family, il.Cox))]
    names += [] if isinstance(family, il.Gaussian) else OF_COUNTS
    return names + (list(OF_TWO_PARTS) if isinstance(family, il.Hurdle | il.ZeroInflated) else [])


def output(name, fit, study):
    """With each level under its original name, in their order."""
    table = OUTPUTS[name](fit, study)
    levels = []
    for k, column in enumerate(table.index.names):
        labels = table.index.get_level_values(k).astype(object)
        if column in study.names:
            labels = [[str(own) for own in study.names[column]].index(_text(label)) for label in labels]
        elif column in ("year", "east", "north"):
            labels = pd.Series(labels.astype(float)).rank(method="dense")
        levels.append(labels)
    return table.set_axis(pd.MultiIndex.from_arrays(levels)).sort_index()


def _text(label):
    return str(label).removesuffix(".0")


def assert_agree(name, found, right, chained):
    """Centres and spreads agree to four or five standard errors of the draws or of a short chain, or else to 0.1 sd.

    Rounding can change which points of theta are kept, and that moves a quantile by some 0.05 sd.
    """
    assert list(found.index) == list(right.index), name
    # A long tail makes the mean and the sd of draws noisy.
    quantiles = "q0.5" in right
    centre, spread = (
        ("q0.5", lambda own: (own["q0.975"] - own["q0.025"]) / 4) if quantiles else ("mean", lambda own: own["sd"])
    )
    slack = 0.6 if chained else 0.1 if name in EXACT else 0.3
    errors = np.abs([found[centre] - right[centre], spread(found) - spread(right)]) / spread(right).to_numpy()
    assert (errors <= slack).all(), f"{name} is off by {errors.max(axis=1, initial=0)} sd"
