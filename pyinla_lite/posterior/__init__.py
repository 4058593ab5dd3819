"""The engines' results under the user's own labels."""
