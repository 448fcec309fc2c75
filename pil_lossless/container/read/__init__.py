"""Reads a file: finds its frames, and decodes their tiles."""
