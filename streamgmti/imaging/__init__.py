"""Focused SAR images of a recording, and detection in them. None of this is part of the streaming chain.

`survey` gathers the calibration and the path, `motion` straightens the path, and `focusing` forms the image. `detect`
finds movers in any pair of images, and `chips` estimates their radial velocities.
"""
