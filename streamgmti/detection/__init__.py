"""From spectra to detections."""
