"""What the ground's echo tells of the channels, the beam and the flight.

`calibration.Calibration` balances the channels and finds where the beam points. `ground_check.GroundCheck` checks the
flight by map drift. Both measure on the zones of `probe.py`. These words are used throughout:

- The *axis* is the beam's boresight, and a *cosine* is a direction cosine to the aircraft's velocity.
- The *centroid* is the Doppler of the ground on the axis.
- The *fore* channel is channel 0, which has the foremost phase centre. The *aft* channels are balanced against it.
- A *zone* is a run of range bins in which the ground is measured.
- A *row* is one Doppler cell of a zone. Rows count from the centroid, in the order of an FFT.
- The *residue* is what is left of the channels when the ground is cancelled.
- A *dwell* is the time that a point at rest takes to cross the 3 dB beam.
"""
