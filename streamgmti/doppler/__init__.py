"""Range-Doppler maps with the ground cancelled."""
