"""The format of a saved fit: a zip of JSON and NumPy arrays, from which no code is run."""
