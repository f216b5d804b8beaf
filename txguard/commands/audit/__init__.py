"""Compute the exact rolling exposure of a log."""
