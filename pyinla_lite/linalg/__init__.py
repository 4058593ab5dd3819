"""Sparse symmetric factorisations on a fixed pattern, with constraints and selected inverses."""
