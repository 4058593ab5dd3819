"""Cross-validation from draws, by Pareto-smoothed importance sampling (Vehtari, Gelman and Gabry 2017)."""

import numpy as np
from scipy import sparse, special

from pyinla_lite.arrays import Array
from pyinla_lite.engine.quadrature import blocks
from pyinla_lite.engine.scoring.cavities import LeftOut
from pyinla_lite.posterior.joint import RowDraws
from pyinla_lite.posterior.tables import in_blocks

HEAVIEST_TAIL = 0.7


def _pareto(excess: Array) -> tuple[Array, Array]:
    """The shape and scale of a generalised Pareto law for each sorted row (Zhang and Stephens 2009)."""
    count = excess.shape[1]
    size = 30 + int(count**0.5)
    steps = 1 - np.sqrt(size / (np.arange(size) + 0.5))
    grid = 1 / excess[:, -1] + steps[:, None] / (3 * excess[:, int(count / 4 + 0.5) - 1])
    shapes = np.array([np.log1p(-own[:, None] * excess).mean(1) for own in grid])
    rate = (special.softmax(count * (np.log(-grid / shapes) - shapes - 1), axis=0) * grid).sum(0)
    shape = np.log1p(-rate[:, None] * excess).mean(1)
    # Ten pseudo-observations at one half steady the estimate.
    return (count * shape + 5) / (count + 10), -shape / rate


def smooth(log_ratios: Array) -> tuple[Array, Array]:
    """For (sets, draws): normalised log weights whose largest follow a fitted tail, and that tail's shape."""
    logs = log_ratios - log_ratios.max(1, keepdims=True)
    count = int(np.ceil(min(logs.shape[1] / 5, 3 * logs.shape[1] ** 0.5)))
    order = np.argsort(logs, axis=1)[:, -count - 1 :]
    top = np.exp(np.take_along_axis(logs, order, 1))
    shape, scale = _pareto(top[:, 1:] - top[:, :1])
    tail = np.expm1(-shape[:, None] * np.log1p(-(np.arange(count) + 0.5) / count)) * (scale / shape)[:, None]
    fitted = np.isfinite(tail).all(1)
    smoothed = np.where(fitted[:, None], np.minimum(top[:, :1] + tail, 1), top[:, 1:])
    np.put_along_axis(logs, order[:, 1:], np.log(smoothed), 1)
    # Where no tail can be fitted the weights are either all alike, which is harmless, or all on a few draws.
    shape = np.where(fitted, shape, np.where(top[:, 0] > 0.1, 0.0, np.inf))
    return logs - special.logsumexp(logs, axis=1, keepdims=True), shape


def leave_out(draws: RowDraws, rows: Array, weights: Array, groups: Array | None, pit: bool, threads: int) -> LeftOut:
    """As `cavities.leave_out`, for rows of the table."""
    count = draws.theta.shape[1]
    codes = np.arange(len(rows)) if groups is None else np.unique(groups, return_inverse=True)[1]
    order = np.argsort(codes, kind="stable")
    starts = codes[order].searchsorted(np.arange(codes.max() + 2))

    def work(block: slice) -> Array:
        members = order[starts[block.start] : starts[block.stop]]
        runs = [members[run] for run in blocks(len(members), count, 400_000)]
        totals = np.zeros((block.stop - block.start, count))
        for run in runs:
            places = weights[run], codes[run] - block.start, np.arange(len(run) + 1)
            density = draws.likelihood.take(rows[run]).log_density(draws.eta(rows[run]), draws.theta)
            totals += sparse.csc_array(places, (len(totals), len(run))) @ density.T
        (logs, shape), found = smooth(-totals), []
        for run in runs:
            own, eta, sets = draws.likelihood.take(rows[run]), draws.eta(rows[run]), codes[run] - block.start
            density = special.logsumexp(logs[sets] + own.log_density(eta, draws.theta).T, axis=1)
            ends = [(np.exp(logs[sets]) * end.T).sum(1) for end in own.cdf(eta, draws.theta)] if pit else [0 * sets] * 2
            found.append(np.column_stack([density, *ends, shape[sets]]))
        return np.concatenate(found)

    found = in_blocks(work, len(starts) - 1, count, threads)[np.argsort(order)].T
    return LeftOut(found[0], found[1:3], found[3] < min(HEAVIEST_TAIL, 1 - 1 / np.log10(max(count, 11))))
