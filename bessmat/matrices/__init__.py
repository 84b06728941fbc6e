"""Sparse blocks and their assembly. Nothing here knows of batteries."""
