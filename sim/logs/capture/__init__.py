"""One device's airtime, from a monitor-mode WiFi capture."""
