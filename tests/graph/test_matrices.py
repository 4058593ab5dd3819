from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist

import pyinla_lite as il

pytestmark = pytest.mark.filterwarnings("error::pyinla_lite.errors.InputWarning")
IDS = [1001, 1003, 1005, 1007, 1009, 1011]
CHAIN = il.Graph.from_edges(zip(IDS, IDS[1:], strict=False))
LINKS = pd.DataFrame(CHAIN.adjacency.toarray(), index=IDS, columns=IDS)
STRUCTURE = np.diag(LINKS.sum()) - LINKS
ROWS, COLUMNS = [3, 0, 5, 1, 2, 4], [1, 4, 2, 0, 5, 3]
POINTS = np.random.default_rng(0).random((6, 2))
DISTANCES = cdist(POINTS, POINTS)


@pytest.mark.parametrize(
    "matrix",
    [
        LINKS.iloc[ROWS, ROWS],
        LINKS.iloc[ROWS, COLUMNS].astype("Int64"),
        LINKS.iloc[ROWS, COLUMNS].rename(columns="0{}".format).astype(bool),
        LINKS.iloc[ROWS, COLUMNS].rename(columns="X0{}".format),
        LINKS.iloc[ROWS, ROWS].reset_index(drop=True),
        LINKS.iloc[ROWS, ROWS].set_axis([f"V{k}" for k in range(1, 7)], axis=1),
        pd.DataFrame(LINKS.to_numpy()),
        LINKS.to_numpy().tolist(),
        LINKS.div(LINKS.sum(axis=1), axis=0),
        sparse.csr_matrix(STRUCTURE.to_numpy()),
        STRUCTURE.iloc[ROWS, COLUMNS] + 0.0,
        LINKS.to_numpy() * DISTANCES,
    ],
)
def test_each_form_of_a_matrix_gives_the_same_links(matrix):
    assert il.Graph.from_sparse(matrix, IDS) == CHAIN


def test_labels_that_are_not_the_ids_are_not_passed_over():
    with pytest.raises(il.InputError, match="lack 1011, and have 1013"):
        il.Graph.from_sparse(LINKS.rename(index={1011: 1013}), IDS)
    named = pd.DataFrame(LINKS.to_numpy(), index=list("abcdef"), columns=list("abcdef"))
    with pytest.warns(il.InputWarning, match="matched by position"):
        assert il.Graph.from_sparse(named.iloc[:, COLUMNS], IDS) == CHAIN
    with pytest.raises(il.InputError, match="make it the index"):
        il.Graph.from_sparse(named.reset_index(), IDS)


@pytest.mark.parametrize(
    "matrix", [DISTANCES, np.triu(DISTANCES), np.exp(-DISTANCES), np.corrcoef(DISTANCES), np.where(LINKS, 1, -9)]
)
def test_a_full_matrix_is_refused(matrix):
    with pytest.raises(il.InputError, match="distances"):
        il.Graph.from_sparse(matrix, IDS)


def test_other_matrices_that_are_no_map_get_a_warning():
    signed = LINKS.to_numpy() * np.outer(*[[1, 1, -1, 1, 1, 1]] * 2)
    for matrix, words in [(DISTANCES > 0, "100% of all"), (np.eye(6), "island"), (signed, "negative")]:
        with pytest.warns(il.InputWarning, match=words):
            il.Graph.from_sparse(matrix, IDS)
    with pytest.warns(il.InputWarning, match="distances"):
        il.Graph.from_sparse(DISTANCES[:3, :3], IDS[:3])
    with pytest.warns(il.InputWarning, match="100% of all"):
        il.Graph.from_edges(combinations(IDS, 2))
    assert len(il.Graph.from_sparse(np.ones((4, 4)), IDS[:4]).edges) == 6


def effect_of(effect):
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"area": IDS * 6, "group": np.repeat(list("abc"), 12), "y": rng.normal(size=36)})
    fit = il.fit("y ~ 1", data, il.Gaussian(sd=1), effects=[effect], graph=CHAIN, method="eb")
    return fit.effects[effect.name].to_numpy()


def test_a_custom_effect_matches_all_that_it_is_given_by_label():
    def custom(matrix, **options):
        return effect_of(il.custom("area", matrix, labels=IDS, sd=1, **options))

    weights = pd.Series([1.0, 2, 3, 4, 5, 9], IDS)
    expected = custom(STRUCTURE.to_numpy(), constraints=weights.to_numpy())
    assert weights.to_numpy() @ expected[:, 0] == pytest.approx(0, abs=1e-8)
    mixed = weights.iloc[ROWS]
    for constraints in (mixed, [mixed], mixed.to_frame(), mixed.to_frame().T):
        np.testing.assert_allclose(custom(STRUCTURE.rename(columns=str), constraints=constraints), expected)
    np.testing.assert_allclose(custom(lambda: STRUCTURE.iloc[ROWS, COLUMNS], constraints=mixed), expected)


def test_contrasts_and_a_wishart_scale_are_matched_by_label():
    contrasts = {"all": [1, 1, 1], "first": [2, -1, -1], "rest": [0, 1, -1]}
    sds = {"all": 1, "first": 2, "rest": 3}
    table = pd.DataFrame(contrasts, index=list("abc")).iloc[[2, 0, 1]]
    expected = effect_of(il.sanova("area", "group", contrasts=contrasts, sd=sds))
    for given in (table, table.T, dict(table.items())):
        np.testing.assert_allclose(effect_of(il.sanova("area", "group", contrasts=given, sd=sds)), expected)
    scale = pd.DataFrame(np.diag([1.0, 4, 9]), index=list("abc"), columns=list("abc"))
    plain, labelled = (
        effect_of(il.multivariate(il.iid("area"), "group", precision=il.priors.Wishart(8, given)))
        for given in (scale.to_numpy(), scale.iloc[[2, 0, 1], [1, 0, 2]])
    )
    np.testing.assert_allclose(labelled, plain)
