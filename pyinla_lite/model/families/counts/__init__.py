"""What the families of counts share."""
