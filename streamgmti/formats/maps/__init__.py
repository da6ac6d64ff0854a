"""Reading terrain and roads. It needs the `maps` extra."""
