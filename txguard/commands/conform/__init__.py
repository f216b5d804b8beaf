"""Compare the guard on a board with Python's, under attack."""
