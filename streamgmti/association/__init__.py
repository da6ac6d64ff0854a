"""From the evidence of many segments to tracks."""
