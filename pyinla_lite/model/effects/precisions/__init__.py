"""The linear algebra of priors: products, constraints, null spaces and determinants."""
