"""Converts files to and from .lpx, checking that nothing is lost."""
