"""From pulses to balanced, co-registered Doppler spectra with the ground cancelled."""
