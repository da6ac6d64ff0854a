"""The pulses: their blocks, history, health and segments."""
