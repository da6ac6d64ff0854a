"""From evidence in many segments to one state per vehicle."""
