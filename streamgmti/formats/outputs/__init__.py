"""Writing records and images."""
