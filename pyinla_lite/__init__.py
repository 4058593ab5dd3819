"""Bayesian inference for latent Gaussian models by nested Laplace approximation."""

from pyinla_lite.files.graphs import read_graph
from pyinla_lite.files.polygons import read_polygons
from pyinla_lite.files.tables import read_table
from pyinla_lite.files.wonder import read_wonder
from pyinla_lite.files.writing import write_table
from pyinla_lite.graph import Graph

__all__ = [
    "Graph",
    "read_graph",
    "read_polygons",
    "read_table",
    "read_wonder",
    "write_table",
]
