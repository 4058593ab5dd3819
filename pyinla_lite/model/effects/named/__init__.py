"""The effects that a formula may name, one to a file."""
