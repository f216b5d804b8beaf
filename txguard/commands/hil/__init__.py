"""Run traffic through the guard and onto boards."""
