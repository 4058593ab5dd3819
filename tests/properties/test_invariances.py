"""Writing a study differently changes none of its results, and no call changes a fit.

PYINLA_LITE_EXAMPLES=20 tries twenty times as many examples.
"""

import os
from contextlib import suppress
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

import pyinla_lite as il
from pyinla_lite.model.effects.registry import EFFECTS
from pyinla_lite.model.families.registry import FAMILIES
from tests.properties import studies
from tests.properties.outputs import EXACT, OUTPUTS, assert_agree, offered, output
from tests.properties.studies import CHANGES, MODELS, Study, pick

pytestmark = pytest.mark.filterwarnings("error::pyinla_lite.InputWarning", "ignore::pyinla_lite.FitWarning")

# What describes a fit, or passes on the outputs that are compared here.
NOT_NUMBERS = {"check", "data", "diagnostics", "family", "formula", "method", "plot", "save", "summary"}
QUICK = [model for model in MODELS if model != "adaptive_leroux"]
SEEDS = st.integers(0, 2**32)


def examples(count):
    return settings(
        max_examples=count * int(os.environ.get("PYINLA_LITE_EXAMPLES", 1)),
        derandomize=True,
        database=None,
        deadline=None,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )


@cache
def original(model):
    return Study().fit(model)


@cache
def original_output(model, name):
    return output(name, original(model), Study())


def assert_same_results(model, study, names, same_coefficients=False):
    fit = study.fit(model)
    for name in names:
        found, right = output(name, fit, study), original_output(model, name)
        assert_agree(name, found, right, (fit, original(model)), same_coefficients)


def test_no_effect_family_or_output_is_forgotten():
    assert set(EFFECTS) <= set(studies.EFFECTS)
    assert {name: type(family) for name, (_, family) in studies.FAMILIES.items()} == FAMILIES
    assert {name for name in dir(il.Fit) if not name.startswith("_")} - NOT_NUMBERS == set(OUTPUTS)


def generator(model, seed):
    """Hypothesis starts from the simplest example, which should not be the same for every model."""
    return np.random.default_rng([seed, *model.encode()])


@pytest.mark.parametrize("model", MODELS)
@examples(1)
@given(seed=SEEDS)
def test_every_model_under_all_changes_at_once(model, seed):
    study, rng = Study(), generator(model, seed)
    for change in CHANGES:
        study = change(study, rng)
    names = offered(original(model))
    assert_same_results(model, study, names if model in FAMILIES else names[: names.index("predict") + 1])


@pytest.mark.parametrize("change", CHANGES, ids=lambda change: change.__name__)
@examples(2)
@given(model=st.sampled_from(QUICK), seed=SEEDS)
def test_one_change(change, model, seed):
    rng = generator(model, seed)
    names = [*EXACT, "predict", pick(rng, offered(original(model)))]
    assert_same_results(model, change(Study(), rng), names, change in (studies.reordered, studies.restored))


@pytest.mark.parametrize("model", ["leroux", "car", "gmcar"])
@examples(1)
@given(seed=SEEDS)
def test_rounding_decides_nothing_where_theta_has_a_long_tail(model, seed):
    study = studies.reordered(Study(), generator(model, seed))
    assert_same_results(model, study, [*EXACT, "sample"], same_coefficients=True)


@examples(6)
@given(model=st.sampled_from(QUICK), seed=SEEDS, stray=st.sampled_from(["?", 9, None]))
def test_no_call_changes_a_fit(model, seed, stray):
    fit, rng = original(model), generator(model, seed)
    study, names = studies.restored(Study(), rng), ["predict", "sample", pick(rng, offered(fit))]
    before = [original_output(model, name) for name in names]
    for name in ("predict", *rng.choice(offered(fit), 3)):
        OUTPUTS[name](fit, study)
    with suppress(il.InputError):
        fit.predict(study.new.assign(**{pick(rng, study.new.columns): stray}), draws=100)
    for name, right in zip(names, before, strict=True):
        pd.testing.assert_frame_equal(output(name, fit, Study()), right, check_exact=True)
    pd.testing.assert_frame_equal(fit.data, studies.DATA)
