"""Small models drawn at random, against an exact posterior that shares no code with the library."""
