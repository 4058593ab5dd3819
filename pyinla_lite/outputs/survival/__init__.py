"""What a survival model is asked after the fit: ratios, curves, and checks against the observed times."""
