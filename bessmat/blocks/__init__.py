"""Columns and rows that every formulation shares: storage, the grid and reserves."""
