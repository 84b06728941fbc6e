"""Batteries and maps from measurements."""
