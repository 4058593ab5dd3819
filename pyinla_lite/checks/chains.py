"""Findings on Markov chains."""

import numpy as np
import pandas as pd

from pyinla_lite.checks.verdict import Finding
from pyinla_lite.engine.mcmc.convergence import interval_error
from pyinla_lite.engine.mcmc.sampled import SampledPosterior, watched_levels
from pyinla_lite.errors import InputError, examples
from pyinla_lite.model.model import Part
from pyinla_lite.posterior.design_based import without_design
from pyinla_lite.posterior.solution import Solution

WORST_R_HAT, LEAST_EFFECTIVE = 1.03, 200
VAGUE_END = 1.5  # In sds. A tail that is known no better than this is seldom visited, and other tables feel it too.


def _text(label: object) -> str:
    return ", ".join(map(str, label)) if isinstance(label, tuple) else str(label)


def _health(posterior: SampledPosterior, part: Part) -> pd.DataFrame:
    names, watched = list(part.problem.parameters.names), watched_levels(part.problem)
    for (name, labels), block in zip(part.effects.items(), part.problem.level_spans, strict=False):
        names += [f"{name}[{_text(labels[j - block.start])}]" for j in watched if block.start <= j < block.stop]
    names += list(part.coefficients.index)
    return pd.DataFrame(posterior.state.health, index=names, columns=["r_hat", "ess_bulk", "ess_tail"])


def diagnostics(solution: Solution) -> pd.DataFrame:
    """For the coefficients, the hyperparameters and a spread of each effect's levels."""
    pairs = zip(without_design(solution).posteriors, solution.model.parts, strict=True)
    tables = [_health(posterior, part) for posterior, part in pairs if isinstance(posterior, SampledPosterior)]
    if not tables:
        raise InputError(f'R-hat and effective sizes belong to method="mcmc", not "{solution.method}". See check().')
    health = pd.concat(tables)
    first = [name for levels in solution.coefficient_levels for name in levels.labels] + list(solution.hyper_samples)
    return pd.concat([health.loc[first], health.drop(first)])


def _vague_ends(posterior: SampledPosterior) -> dict[str, float]:
    """The hyperparameters whose long tail leaves an end of their interval uncertain, and by how many sds."""
    parameters, state = posterior.problem.parameters, posterior.state
    values = parameters.values(state.theta)
    errors = {name: interval_error(values[name][None], state.health[[k], 2]) for k, name in enumerate(parameters.names)}
    return {name: error for name, error in errors.items() if error > VAGUE_END}


def chain_finding(posterior: SampledPosterior, part: Part) -> Finding:
    health = _health(posterior, part).dropna()
    effective = np.minimum(health["ess_bulk"], health["ess_tail"])
    poor = health.index[(health["r_hat"] > WORST_R_HAT) | (effective < LEAST_EFFECTIVE)]
    evidence = (
        f"Over {posterior.width:,} draws in {posterior.chains} chains, R-hat is at most {health['r_hat'].max():.3f} "
        f"and the smallest effective sample size {effective.min():.0f}."
    )
    stuck = np.isnan(posterior.state.health[: len(part.problem.parameters.names)]).all() and posterior.state.theta.size
    advice = "Raise draws= and warmup=; if that does not help, give firmer priors or simplify the model."
    if not len(poor) and not stuck and len(health):
        if not (vague := _vague_ends(posterior)):
            return Finding("Convergence", True, evidence)
        ends = (
            f"A long tail leaves an interval's end known only to {max(vague.values()):.1f} sd, for {examples(vague)}."
        )
        return Finding("Convergence", False, f"{evidence} {ends}", advice)
    return Finding(
        "Convergence", False, f"{evidence} The chains mix poorly for {examples(poor) or 'everything'}.", advice
    )
