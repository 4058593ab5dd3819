"""Neighbourhood graphs, matched to tables by id."""

from pyinla_lite.graph.graph import Graph

__all__ = ["Graph"]
