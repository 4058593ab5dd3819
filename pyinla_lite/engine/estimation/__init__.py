"""Estimates without priors: REML, ML and the EBLUP."""
