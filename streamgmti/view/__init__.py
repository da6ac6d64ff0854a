"""The report of a recording, and the live page."""
