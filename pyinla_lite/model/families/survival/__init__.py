"""What the survival families share."""
