"""One module for each family of files that hold a table and are not delimited text."""
