"""The guard as C: the folder that firmware builds, and a device's constants for it."""
