"""Groups of rows on which the data push a coefficient towards infinity, or say nothing."""

import numpy as np

from pyinla_lite.arrays import Array, Sparse
from pyinla_lite.errors import InputError, SeparationWarning, examples, warn
from pyinla_lite.model.covariates import Covariates


def check_separation(
    covariates: Covariates, design: Sparse, prefix: str, live: Array, sides: Array, flat: Array
) -> None:
    """`sides` is +1 or -1 for each live row whose density rises for ever in that direction; `flat` marks flat priors.

    Each term made of indicators divides the rows into groups, the reference level among them.
    """
    rows = np.repeat(np.arange(design.shape[0]), np.diff(design.indptr))
    graded = np.bincount(design.indices[design.data != 1], minlength=design.shape[1]) > 0
    _check_thresholds(covariates, design, prefix, live, sides, flat, np.flatnonzero(graded))
    found, unbounded = [], False
    for term, span in covariates.terms.items():
        if graded[span].any() or span.stop == span.start:
            continue
        inside = (design.indices >= span.start) & (design.indices < span.stop)
        group = np.zeros(design.shape[0], dtype=int)
        group[rows[inside]] = design.indices[inside] - span.start + 1
        names = [f"the reference level of {term}", *(covariates.names[span])]
        sizes = np.bincount(group[live], minlength=len(names))
        lost = np.abs(np.bincount(group[live], sides, len(names))) == sizes
        lost &= np.bincount(group, minlength=len(names)) > 0
        lost[0] &= not _covered(covariates, graded, span)
        found += [prefix + names[j] for j in np.flatnonzero(lost)]
        unbounded |= bool((lost[1:] & flat[span]).any() or (lost[0] and flat[span].all()))
    if not found:
        return
    fault = (
        f"The data bound {examples(found, 12)} on one side at most: every row of such a group has the same extreme "
        "outcome (no zeros, only zeros, or only ones among the non-zero counts), or none has data."
    )
    if unbounded:
        raise InputError(
            f"{fault} Under a flat prior there is no posterior: merge the group, or use the default prior."
        )
    advice = "The prior keeps these coefficients finite; merge the group with a neighbour if you need their values."
    warn(f"{fault} {advice}", SeparationWarning)


def _check_thresholds(
    covariates: Covariates, design: Sparse, prefix: str, live: Array, sides: Array, flat: Array, graded: Array
) -> None:
    """Find a covariate with every outcome of one kind below some value, and every one of the other kind above it."""
    if "Intercept" not in covariates.names or not len(graded) or not sides.all() or np.ptp(sides) == 0:
        return
    (low, high), (other_low, other_high) = (
        (own.min(axis=0).toarray().ravel(), own.max(axis=0).toarray().ravel())
        for own in (design[:, graded][live[sides == side]] for side in (-1, 1))
    )
    if not len(found := graded[(high <= other_low) | (other_high <= low)]):
        return
    names = examples(prefix + covariates.names[j] for j in found)
    fault = f"A threshold in {names} separates the outcomes, so the data bound its coefficient on one side only."
    if flat[found].any() and flat[covariates.names.index("Intercept")]:
        raise InputError(f"{fault} Under a flat prior there is no posterior: drop the term, or use the default prior.")
    warn(f"{fault} Its size comes from the prior. Check that the covariate was not made from the response.")


def _covered(covariates: Covariates, graded: Array, span: slice) -> bool:
    """Whether the rows outside a term's columns have no constant of their own to be moved by."""
    return "Intercept" not in covariates.names and bool(graded[: span.start].all())
