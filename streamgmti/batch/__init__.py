"""Processing recordings: one at a time here, or in pieces on a cluster."""
