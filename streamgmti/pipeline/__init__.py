"""Streams and counters around the stages. `chain.py` tells them in order."""
