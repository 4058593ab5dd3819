"""Fitting a model, and the object that users get back."""
