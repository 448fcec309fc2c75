"""Decoders of bitstreams that nothing writes any more. They stay, so that old files open."""
