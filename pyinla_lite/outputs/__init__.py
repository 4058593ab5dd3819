"""What users compute from a posterior: rates, predictions, scores and curves."""
