"""STANAG 4607, edition 3."""
