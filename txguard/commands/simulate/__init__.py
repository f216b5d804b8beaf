"""Run traffic through the guard, and audit what is sent."""
