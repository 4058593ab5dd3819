"""Importance sampling of the exact joint posterior, which tests the nested approximation of a small model."""
