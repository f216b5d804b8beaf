"""Turn a WiFi capture into a transmission file."""
