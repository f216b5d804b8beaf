"""A live power meter: its sensors, the watch that it keeps during a run, and what its readings show."""
