"""The families that `fit` takes, one to a file."""
