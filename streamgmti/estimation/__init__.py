"""From one track's echo to a vehicle's state and covariance."""
