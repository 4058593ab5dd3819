"""The nested Laplace approximation and the sampler. Arrays only."""
