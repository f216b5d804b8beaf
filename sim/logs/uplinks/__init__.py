"""A sender's airtime, from what a LoRaWAN network or gateway logged."""
