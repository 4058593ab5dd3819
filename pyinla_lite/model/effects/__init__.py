"""Latent effects, one to a file."""
