"""A folder for each command: its function and options in command.py, and what it shows in view.py."""
