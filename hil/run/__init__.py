"""A run on the bench: traffic through the guard and onto boards."""
