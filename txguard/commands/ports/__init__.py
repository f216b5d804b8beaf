"""List the serial ports that are plugged in."""
