"""Hyperparameters that several effects share: correlations, covariances and mixing weights."""
