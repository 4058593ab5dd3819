"""Cases joined to a separate table of populations, whose cells are the study's."""
