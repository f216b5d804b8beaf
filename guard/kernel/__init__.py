"""The trusted part of the guard: the Python twin of the C in firmware/src, which `make prove` proves."""
