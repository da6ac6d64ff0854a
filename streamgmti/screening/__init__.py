"""Screening: is an echo a vehicle, or a *ghost* that only looks like one? Each cause of ghosts has a named test.

- `assessment` runs the tests that need only the echo's own strip, from `plausibility` and `ground`, between the steps
  of estimation. It returns a `verdict`.
- `lobes` asks whether the envelope is an antenna sidelobe's.
- `neighbours` and `vehicle_sidelobes` hold an echo against the others around it, each as a `sighting`, by the measures
  of `proximity`.

`pipeline.vehicles` calls the last two groups, and counts every rejection.
"""
