"""Markov chain Monte Carlo, preconditioned by the sparse Gaussian approximation."""
