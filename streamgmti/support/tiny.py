"""Amounts that keep a divisor or a logarithm's argument off zero, and are far too small to change any other result.

Samples are scaled to about the range of 16 bits and echoes are whitened, so no real power comes near them.
"""

# For a float64 power, energy or weight. Dividing any real power by it stays finite.
TINY = 1e-200
# For a float64 that is then squared or multiplied by another such, as an amplitude is.
TINY_AMPLITUDE = 1e-100
# For a value that is or may become a float32, whose normal numbers end at 1.2e-38.
TINY_SINGLE = 1e-30
