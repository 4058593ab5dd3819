"""Estimates for small areas from a survey: direct, and poststratified."""
