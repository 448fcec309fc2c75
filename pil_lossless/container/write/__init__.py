"""Writes a file: plans its slabs and tiles, and encodes them."""
