"""Age-adjusted rates, and what is published beside them."""
