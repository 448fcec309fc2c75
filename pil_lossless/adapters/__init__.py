"""Thin adapters to other programs. `import pil_lossless` imports none of those."""
