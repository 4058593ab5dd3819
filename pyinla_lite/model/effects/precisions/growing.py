"""New cells of a product in which one side gains many levels, such as a grid of sites for one of many days."""

import numpy as np

from pyinla_lite.arrays import Array
from pyinla_lite.model.effects.precisions.conditioned import LevelDraws
from pyinla_lite.model.effects.structure import Growth, Map, Structure


def down(linear: Map, table: Array) -> Array:
    """A map applied along the first axis of (height, width, columns)."""
    result = linear(table.reshape(len(table), table.shape[1] * table.shape[2]))
    return result.reshape(len(result), *table.shape[1:])


def tall_growth(
    sides: tuple[Structure, Structure], growths: tuple[Growth, Growth], cells: tuple[Array, Array], tall: int
) -> Growth:
    """The `cells`, by their level on each side. Of the side that is not `tall`, only the levels asked for are drawn."""
    long, short, longer, wider = sides[tall], sides[1 - tall], growths[tall], growths[1 - tall]
    cut, width = sides[0].field.parameters.size, len(short.levels)
    wanted, column = np.unique(cells[1 - tall], return_inverse=True)
    columnwise, rowwise = LevelDraws(long) if wider.count else None, LevelDraws(short)
    beside_normals = columnwise.normals * wider.normals if columnwise else 0
    rank = min(len(wanted), rowwise.normals + wider.normals)

    def maps(theta: Array, rng: np.random.Generator, draws: int) -> tuple[Map, Map]:
        own, other = (theta[cut:], theta[:cut]) if tall else (theta[:cut], theta[cut:])
        mean_down, noise_down = longer.maps(own, rng, draws)
        mean_across, noise_across = wider.maps(other, rng, draws)
        # The wanted levels of the short side, on its fitted levels and on the innovations of its new ones.
        carried = np.vstack([np.eye(width), mean_across(np.eye(width))])[wanted]
        fresh = np.vstack([np.zeros((width, wider.normals)), noise_across(np.eye(wider.normals))])[wanted]
        root = np.linalg.qr(np.hstack([carried @ rowwise.at(other)(np.eye(rowwise.normals)), fresh]).T)[1].T
        prior = columnwise.at(own) if columnwise else None

        def continued(table: Array) -> Array:
            return np.concatenate([table, down(mean_down, table)])

        def mean(levels: Array) -> Array:
            table = levels.reshape(len(sides[0].levels), len(sides[1].levels), -1).swapaxes(0, tall)
            return continued(carried @ table)[cells[tall], column]

        def noise(z: Array) -> Array:
            count = z.shape[1]
            table = np.zeros((len(long.levels) + longer.count, len(wanted), count))
            if prior:
                table = continued(fresh @ down(prior, z[:beside_normals].reshape(-1, wider.normals, count)))
            table[len(long.levels) :] += down(noise_down, root @ z[beside_normals:].reshape(-1, rank, count))
            return table[cells[tall], column]

        return mean, noise

    return Growth(len(column), beside_normals + longer.normals * rank, maps)
