"""Checks of the product against published figures, exact posteriors and simulated truths."""
