"""Each module's `sources` gives the names and bytes of some golden sources."""
