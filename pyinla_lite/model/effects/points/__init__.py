"""Fields over points in the plane or on the globe."""
