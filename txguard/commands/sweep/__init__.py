"""Simulate over a grid of values, into a CSV and a plot."""
