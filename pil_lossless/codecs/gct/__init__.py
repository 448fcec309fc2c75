"""Nechaeva's three methods on a general context tree (formats/context-tree.md)."""

from pil_lossless.codecs.gct.gradients import GctG
from pil_lossless.codecs.gct.intensities import GctI
from pil_lossless.codecs.gct.wavelets import GctW

__all__ = ["GctG", "GctI", "GctW"]
