"""Compiling, vector lanes, small numerics, threads, text and TOML. Nothing here knows of a radar's settings."""
