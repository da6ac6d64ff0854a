"""Detection in one segment: from its range-Doppler spectra to detections, and to the evidence for association.

`detector` tells the steps in order. The default method, DPCA, is `scan` with `cfar`. The papers' methods are in
`methods`, and `bands` runs them in the stream. `retest` is the second test of both, for uneven ground.

These words are used throughout. A *cell* is one range bin at one Doppler frequency, and its *flat index* is
range bin · Doppler cells + Doppler cell. The *ground* is the combination of the channels that holds the clutter, and
the *residue* is what is left when that is cancelled. A *plane* is the map of one of the two. A *look* is one
independent sample of a cell's value.
"""
