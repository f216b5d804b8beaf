"""Turn a power table into a device file."""
