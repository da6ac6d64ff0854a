"""Is it a vehicle? One named test for each cause of ghosts."""
