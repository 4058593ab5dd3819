"""The sparse paths, which small graphs never take, against dense results."""

import pickle

import numpy as np
import pandas as pd
import pytest
from joblib.externals.loky.backend.reduction import dumps
from numpy.testing import assert_allclose

import pyinla_lite as il
from pyinla_lite.graph.graph import Graph
from pyinla_lite.model.effects import determinants
from pyinla_lite.model.effects.base import Context
from pyinla_lite.model.effects.precisions import null_space
from tests.model.effects import dense

CELLS = np.arange(21 * 21).reshape(21, 21)
LINKS = [(CELLS[1:], CELLS[:-1]), (CELLS[:, 1:], CELLS[:, :-1]), (CELLS[1::2, 1:], CELLS[:-1:2, :-1])]
GRAPH = Graph.from_edges([pair for a, b in LINKS for pair in zip(a.ravel(), b.ravel(), strict=True)] + [(500, 501)])
CONTEXT = Context(pd.DataFrame({"area": [0, 1, 2], "group": ["a", "b", "c"]}), lambda name: GRAPH)


@pytest.mark.parametrize("effect", [il.leroux, il.car, il.sar])
def test_interpolated_determinants(effect):
    field, fresh = (effect("area", sd=1).bind(CONTEXT).field for _ in range(2))
    points = np.array([[-7.0], [-1.3], [0.0], [2.4], [6.0]])
    found = [field.log_det(theta) for theta in points]
    assert_allclose(found, [np.linalg.slogdet(field.precision(theta).toarray())[1] for theta in points], atol=1e-5)
    assert found[::-1] == [fresh.log_det(theta) for theta in points[::-1]]
    copy = pickle.loads(dumps(field))
    assert np.isfinite([copy.log_det(np.array([30.0])), copy.log_det(np.array([-30.0]))]).all()


@pytest.mark.parametrize("effect", [il.gmcar("area", "group"), il.mcar("area", "group"), il.bym2("area")])
def test_sparse_and_spectral_paths_agree(effect, monkeypatch):
    field = effect.bind(CONTEXT).field
    theta, values = dense.point(field)
    monkeypatch.setattr(determinants, "SPECTRAL", 1000)
    spectral = effect.bind(CONTEXT).field
    assert values == pytest.approx(dense.point(spectral)[1], abs=1e-4)
    assert field.parameters.log_prior(theta) == pytest.approx(spectral.parameters.log_prior(theta))


def test_scaled_icar_and_custom_laplacian(monkeypatch):
    monkeypatch.setattr(null_space, "SPECTRAL", 10)
    field = il.icar("area", sd=1).bind(CONTEXT).field
    precision = field.precision(np.zeros(0))
    logs = np.log(np.diag(dense.pinv(precision.toarray())))
    assert_allclose([logs[:-2].mean(), logs[-2:].mean()], 0, atol=1e-9)
    expected = np.log(np.linalg.eigvalsh(precision.toarray())[2:]).sum()
    custom = il.custom("area", precision, labels=GRAPH.ids, sd=1).bind(CONTEXT).field
    assert [field.log_det(np.zeros(0)), custom.log_det(np.zeros(0))] == pytest.approx([expected] * 2)


@pytest.mark.parametrize("size", [366, 5000])
def test_a_long_second_order_walk_has_its_closed_form(size):
    field = il.rw2("t", sd=1, scale=False).bind(dense.context(pd.DataFrame({"t": range(size)}))).field
    assert field.log_det(np.zeros(0)) == pytest.approx(np.log(size**2 * (size**2 - 1) / 12), abs=0.01)
