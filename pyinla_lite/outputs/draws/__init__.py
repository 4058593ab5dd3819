"""Joint draws for the user, and sums over groups of rows in each of them."""
