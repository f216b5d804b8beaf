"""One function for each command: it reads the inputs, does the work, writes the files and returns a view."""
