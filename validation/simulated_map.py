"""A simulated map for the small-area studies."""

import numpy as np
from scipy import spatial


def simulated_map(size: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Random centres in the unit square, and the adjacency matrix of their Delaunay triangulation."""
    centres, adjacency = rng.random((size, 2)), np.zeros((size, size))
    corners = spatial.Delaunay(centres).simplices
    adjacency[corners, np.roll(corners, 1, axis=1)] = 1
    return centres, np.maximum(adjacency, adjacency.T)
