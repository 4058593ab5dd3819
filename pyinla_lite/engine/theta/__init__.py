"""The integration over theta, which mixes the latent approximations into a posterior. `integration` has its steps."""
