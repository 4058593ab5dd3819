"""Holding a finished approximation against rows left out, and against the exact density."""
