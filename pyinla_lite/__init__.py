"""Bayesian inference for latent Gaussian models by nested Laplace approximation."""
