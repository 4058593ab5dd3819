"""The approximation of the latent field at one theta, and its corrections."""
