"""From a specification and a table to a model."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pyinla_lite.errors import InputError
from pyinla_lite.graph.graph import Graph
from pyinla_lite.model.assembly import assemble
from pyinla_lite.model.coefficients import check_fixed_prior, coefficient_prior, informative
from pyinla_lite.model.counting import fewest_levels
from pyinla_lite.model.covariates import build_covariates, expression_values
from pyinla_lite.model.editions import is_first_edition
from pyinla_lite.model.effects.base import Context, Term
from pyinla_lite.model.families.base import Predictor
from pyinla_lite.model.formula import ParsedFormula, parse
from pyinla_lite.model.identification.constraints import identified
from pyinla_lite.model.identification.origins import far_origins
from pyinla_lite.model.limits import check_levels
from pyinla_lite.model.model import LinearPredictor, Model, with_someone_at_risk
from pyinla_lite.model.slips import check_effect_names, check_noise, check_offsets, check_response
from pyinla_lite.model.specification import DEFAULTS, Specification
from pyinla_lite.model.weights import row_weights

MOST_ROWS = 20_000_000
Reader = Callable[[str, pd.Index], ParsedFormula]


def build_model(
    specification: Specification,
    data: Any,
    find_graph: Callable[[str], Graph] | None = None,
    read: Reader = parse,
    *,
    centring: bool = False,
) -> Model:
    """`find_graph` supplies the graph of an area column that the specification lacks; the model keeps those used.

    Every formula passes through `read` before any of it is evaluated. `centring` is for the methods without priors.
    """
    data = _own_table(data)
    if specification.defaults not in DEFAULTS:
        raise InputError(f'defaults={specification.defaults!r} is not known. Choose "weak" or "r-inla".')
    main = read(specification.formula, data.columns)
    if main.response is None:
        raise InputError(f'The formula {specification.formula!r} has no response. Write it as "y ~ ...".')
    y = expression_values(data, main.response, "the response", missing=True)
    check_response(main, y)
    response = specification.family.bind(y, data, specification.defaults)
    observed = response.likelihood.observed()
    if not observed.any():
        raise InputError(f"No row has a usable value of {y.name!r}, so there is nothing to fit. Check the response.")
    weights = row_weights(data, specification.weights, observed)
    graphs = dict(specification.graphs)

    def graph(column: str) -> Graph:
        if column not in graphs:
            if find_graph is None:
                raise InputError(f"The effect on {column!r} needs a map: pass graph= to fit.")
            graphs[column] = find_graph(column)
        return graphs[column]

    formulas = [replace(main, effects=main.effects + specification.effects)]
    formulas += [_second_formula(predictor, data, read) for predictor in response.predictors[1:]]
    for k, formula in enumerate(formulas):
        check_effect_names(formula, {"family", *([response.baseline.name] if response.baseline and k == 0 else [])})
    table = with_someone_at_risk(data, response.exposure)
    prefixes = [p.name and f"{p.name}." for p in response.predictors]
    context = Context(table, graph, specification.defaults, centring=centring and not is_first_edition())
    for stage in response.likelihood.stages():
        check_levels(fewest_levels((effect for k in stage.predictors for effect in formulas[k].effects), table))
    # Covariates go first: they meet their own limit quickly, where effects within theirs can take gigabytes.
    fixed = [build_covariates(formula, table) for formula in formulas]
    terms = _bind_effects(formulas, response.predictors, context)
    check_noise(terms[0], response, observed)
    check_offsets(main, fixed[0][2][observed], response)
    names = [[prefix + name for name in own[0].names] for prefix, own in zip(prefixes, fixed, strict=True)]
    given = check_fixed_prior(specification.fixed_prior, sum(names, []))
    if not names[0] and not terms[0]:
        raise InputError(
            f"The formula {specification.formula!r} has no term to estimate. Add an intercept or an effect."
        )
    if response.settle is not None:
        response = response.settle(weights, len(names[0]) + len(terms[0]))
    levels, predictors = response.likelihood.take(observed).start(), []
    for k, (covariates, design, offset) in enumerate(fixed):
        level = levels[k] - offset[observed].mean()
        rows = informative(design, observed)
        prior = coefficient_prior(rows, names[k], response.predictors[k], level, given, specification.defaults)
        predictors.append(LinearPredictor(prefixes[k], covariates, design, offset, prior, terms[k]))
    if response.baseline is not None and not np.allclose(fixed[0][1] @ predictors[0].prior.constant, 1):
        raise InputError(
            "The intercept carries the level of this family's baseline: remove `0 +` or `- 1` from the formula."
        )
    parts = assemble(response, predictors, weights)
    if not is_first_edition():
        stated = [
            own.prior.precision.diagonal()
            * kind.unit**2
            * (np.isin(own.names, list(given)) | (context.defaults != "weak"))
            for own, kind in zip(predictors, response.predictors, strict=True)
        ]
        parts = tuple(
            identified(part, np.concatenate([stated[k] for k in part.predictors]), data.index) for part in parts
        )
    origins = far_origins(formulas, predictors, replace(context, centring=centring), weights > 0)
    specification = replace(specification, graphs=graphs)
    return Model(specification, data, str(y.name), response, weights, tuple(predictors), parts, origins)


def _own_table(data: Any) -> pd.DataFrame:
    """A plain copy, so that later changes to the user's table cannot reach the fit."""
    if not isinstance(data, pd.DataFrame):
        raise InputError(f"data must be a pandas DataFrame, not {type(data).__name__}. il.read_table(path) reads one.")
    if not 0 < len(data) <= MOST_ROWS:
        way_out = "Add up equal rows, or fit it in parts." if len(data) else "Check how it was read or filtered."
        raise InputError(f"The table has {len(data):,} rows; a fit takes from 1 to {MOST_ROWS:,}. {way_out}")
    shapes = [name for name, dtype in data.dtypes.items() if dtype.name == "geometry"]
    return pd.DataFrame(data.drop(columns=shapes) if shapes else data, copy=True)


def _second_formula(predictor: Predictor, data: pd.DataFrame, read: Reader) -> ParsedFormula:
    if predictor.formula is None:
        return ParsedFormula(None, (), (), ())
    formula = read(predictor.formula, data.columns)
    if formula.response is not None:
        raise InputError(f'{predictor.name}= takes a formula with nothing before the ~, such as "~ x + icar(area)".')
    return formula


def _bind_effects(
    formulas: list[ParsedFormula], predictors: tuple[Predictor, ...], context: Context
) -> list[dict[str, Term]]:
    """Each predictor's terms by full name. An effect that links predictors is bound once, and has no prefix."""
    terms: list[dict[str, Term]] = [{} for _ in formulas]
    for k, formula in enumerate(formulas):
        for effect in formula.effects:
            own = replace(context, unit=predictors[k].unit)
            if not hasattr(effect, "bind_across"):
                terms[k][f"{predictors[k].name}.{effect.name}".removeprefix(".")] = effect.bind(own)
            elif effect.name not in terms[k]:
                users = [j for j, other in enumerate(formulas) if effect.name in [e.name for e in other.effects]]
                if len(users) < 2 or any(effect not in formulas[j].effects for j in users):
                    raise InputError(f"The linked effect {effect.name!r} must stand, written alike, in two formulas.")
                bound = effect.bind_across(own, [predictors[j].name or "main" for j in users])
                for j, term in zip(users, bound, strict=True):
                    terms[j][effect.name] = term
            check_levels(sum(term.field.size for term in terms[k].values()))
    return terms
