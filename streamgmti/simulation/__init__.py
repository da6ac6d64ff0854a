"""Simulated pulses with their truth. `simulator.py` tells the steps in order.

The simulator has its own geometry, antenna pattern and interpolation. It must not import the processor's, or an error
in them would cancel and no test would see it.

A *place* is a position in the track frame as one complex number, along track + j · cross track, in metres. A *point* is
a position in space, as three metres on the *world's axes*, which `world.py` defines. An offset in *beams* is a
direction cosine along the antenna, less that of the beam's axis, over the declared one-way 3 dB beamwidth.
"""
