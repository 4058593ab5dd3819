"""How far a fit can be trusted, from evidence."""
