"""Simulated pulses with their truth. It shares the antenna pattern with the processor, and no geometry."""
