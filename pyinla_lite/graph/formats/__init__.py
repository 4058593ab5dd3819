"""One module for each family of graph files."""
