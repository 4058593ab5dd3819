"""The user's tables: their columns, the rows chosen, the counts, and the cells that come of them."""
