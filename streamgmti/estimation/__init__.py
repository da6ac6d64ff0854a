"""Estimation: from one track's echo to a vehicle's state and covariance.

1. `cutting` cuts a `strip` out of the pulse history along the track, and `whitening` whitens it.
2. `candidate` locates the `echo` in range, gives it `weights` against interference, and finds its `direction`.
3. `points` explains the echo as ground at rest, for screening to compare with a vehicle.
4. `steady` searches over constant velocities, and `matched_filter` runs the fits of `fit` from there. Where other
   echoes share the strip, `interference` takes them out first.
5. `mixture` weighs the fits into one `vehicle`, which `placement` and `on_road` put on the terrain and on a road.

`center_of_mass` is a cheaper estimate that needs no strip. `radial_velocity` serves detection in focused images.
"""
