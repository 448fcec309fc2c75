"""The parts of the file format, for both directions (formats/container.md)."""
