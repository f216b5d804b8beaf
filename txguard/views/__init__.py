"""Each result as one view, which the terminal, the JSON and the page render."""
