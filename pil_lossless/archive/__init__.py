"""Whole folder trees, put away so that every file comes back (formats/archive.md)."""
