"""The posterior of coefficients, effects and hyperparameters, under the user's names."""
