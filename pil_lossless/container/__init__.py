"""The file format: chunks, frames, tiles and limits."""
