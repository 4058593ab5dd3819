"""Neighbourhood graphs, matched to tables by id."""
