"""Turn LoRaWAN uplinks into a transmission file."""
