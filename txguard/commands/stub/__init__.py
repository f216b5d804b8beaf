"""Put a loopback stub on a pseudo-terminal."""
