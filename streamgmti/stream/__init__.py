"""Pulses in and records out over ZeroMQ."""
