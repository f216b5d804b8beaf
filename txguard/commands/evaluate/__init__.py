"""Do the static calculation of an exposure filing."""
