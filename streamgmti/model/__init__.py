"""The geometry, the Earth, the flight, the antenna, and the sizes that follow from the settings."""
