"""What the data cannot determine: directions that terms share, and slopes around an origin far from the data."""
