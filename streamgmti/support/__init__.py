"""Compiling, vector lanes, small numerics, threads, text and TOML."""
