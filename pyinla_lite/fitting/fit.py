"""`fit`: from a formula and a table to a fitted model."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import pandas as pd

from pyinla_lite.checks.check import warn_if_poor
from pyinla_lite.checks.plausibility import model_findings
from pyinla_lite.engine.theta.latent_modes import from_heaviest_mode
from pyinla_lite.engine.threads import computing
from pyinla_lite.errors import FitError, InputError, SolverWarning, examples, warn
from pyinla_lite.fitting.boundary import guarded
from pyinla_lite.fitting.likelihood import LIKELIHOOD_METHODS, prior_for
from pyinla_lite.fitting.methods import METHODS, check_method, choose_method
from pyinla_lite.fitting.options import Options
from pyinla_lite.fitting.refining import solved_in_steps
from pyinla_lite.fitting.result import Fit
from pyinla_lite.graph.graph import Graph
from pyinla_lite.graph.reading import as_graph
from pyinla_lite.linalg import sksparse
from pyinla_lite.model.building import Responses, build_joint_model
from pyinla_lite.model.columns import column
from pyinla_lite.model.effects.base import Effect
from pyinla_lite.model.families.base import Family
from pyinla_lite.model.model import Model
from pyinla_lite.model.specification import Specification, as_effects, as_family
from pyinla_lite.posterior.design_based import check_design, design_based
from pyinla_lite.posterior.solution import Solution


def fit(
    formula: str,
    data: pd.DataFrame,
    family: Family | str,
    *,
    graph: Any = None,
    effects: Sequence[Effect] = (),
    weights: Any = None,
    fixed_prior: Any = None,
    defaults: str = "weak",
    method: str = "auto",
    seed: int | None = None,
    threads: int | None = None,
    progress: bool | None = None,
    corrections: str = "auto",
    chains: int = 4,
    draws: int | None = None,
    warmup: int | None = None,
) -> Fit:
    """Fit a latent Gaussian model.

    Args:
        formula: such as "y ~ x + bym2(area)". `np`, `offset(x)`, the effects and the priors are in scope.
        data: one row for each observation. A row with a missing response is predicted, not dropped.
        family: such as `il.Poisson(exposure="E")`, or a lower-case name where no argument is needed.
        graph: a `Graph`, a libpysal W or Graph, a GeoDataFrame or a path; or a dict of them by area column.
        effects: further effects for the first predictor, built in code.
        weights: a column of likelihood weights. They are scaled to average one over the rows with a response.
            `il.Survey(...)` adds design-based intervals; `il.Frequency(column)` gives counts, which are not scaled.
        fixed_prior: a `Normal` or `Flat` prior for all coefficients, or a dict of them by name.
        defaults: "weak" for priors that follow the scale of the data, or "r-inla" for that package's.
        method: "auto", "laplace", "importance", "eb", "reml", "ml" or "mcmc".
        seed: for everything random. Without one, results are still the same from run to run.
        threads: how many cores to use; all by default. Results do not depend on it.
        progress: whether to show a bar. By default one appears on a terminal or in a notebook after two seconds.
        corrections: to the Laplace approximation: "auto" where a test shows that they matter, "full" or "none".
        chains: for MCMC.
        draws: for each chain. By default the chains run until the effective sample sizes are good.
        warmup: iterations that each chain discards.
    """
    options = Options.given(seed, threads, corrections, chains, draws, warmup)
    fixed_prior = prior_for(method, fixed_prior)
    specification = Specification(formula, as_family(family), {}, as_effects(effects), weights, fixed_prior, defaults)
    return Fit(solve({"": (specification, data)}, graph, method, options, progress))


def solve(responses: Responses, graph: Any, method: str, options: Options, progress: bool | None) -> Solution:
    """From what the user gave to its solution, with the warnings. A model's only response has no name."""
    check_method(method)
    with computing(), guarded("the fit"):
        finder = _graph_finder(graph, [data for _, data in responses.values()])
        build = partial(build_joint_model, find_graph=finder, centring=method in LIKELIHOOD_METHODS)
        model = build(responses)
        _mention_cholmod()
        check_design(model)
        method = choose_method(model, method)
        solved = partial(_solved, method=method, progress=progress)
        solution = solved_in_steps(model, responses, build, solved, options)
        warn_if_poor(solution)
        return design_based(solution)


def _solved(model: Model, options: Options, method: str, progress: bool | None) -> Solution:
    try:
        with guarded("the fit"):
            parts = tuple(replace(part, problem=from_heaviest_mode(part.problem)) for part in model.parts)
            return METHODS[method](replace(model, parts=parts), options, progress)
    except FitError as error:
        if known := [f"{own.evidence} {own.advice}" for outcome in model.outcomes for own in model_findings(outcome)]:
            raise FitError(f"{error} The likely cause: {' '.join(known)}") from error
        raise


def _graph_finder(graph: Any, tables: Sequence[pd.DataFrame]) -> Callable[..., Graph] | None:
    def find(name: str, areas: pd.Series | None = None) -> Graph:
        if isinstance(graph, Mapping) and name not in graph:
            if all(isinstance(value, list | tuple | set | Mapping) for value in graph.values()) and len(graph):
                raise InputError(
                    "A dict as graph= gives one map for each area column. For each area's neighbours, pass "
                    "il.Graph.from_edges([(a, b) for a in neighbours for b in neighbours[a]], areas=list(neighbours))."
                )
            raise InputError(f"graph= has maps for the columns {examples(graph)}, but none for {name!r}. Add one.")
        if areas is None:
            having = [own for own in tables if name in own] or tables[:1]
            columns = [column(data, name, "the areas") for data in having]
            areas = pd.concat(columns, ignore_index=True) if len(columns) > 1 else columns[0]
        return as_graph(graph[name] if isinstance(graph, Mapping) else graph, areas)

    return None if graph is None else find


@cache
def _mention_cholmod() -> None:
    if not sksparse.available() and "PYINLA_LITE_SOLVER" not in os.environ:
        warn(
            "CHOLMOD is not installed or does not work, so the SciPy solver is used: the results are the same, but "
            "large maps take longer. With conda, on Windows too: conda install -c conda-forge scikit-sparse. Otherwise "
            "install SuiteSparse (apt install libsuitesparse-dev, or brew install suite-sparse), then pip install "
            "scikit-sparse; on Debian 12 and Ubuntu 22.04, 'scikit-sparse<0.5'.",
            SolverWarning,
        )
