"""Focused images, and detection in them."""
