"""Compiling, threads, FFTs, text and TOML. Nothing here knows of radar settings."""
