"""Another package's codec, which goes wrong on request, also in other processes."""

import os

from tests.support.images import ROOT

_CODEC = """
import dataclasses, os, signal, zlib
import numpy, pil_lossless

@dataclasses.dataclass(frozen=True)
class Mishap(pil_lossless.Codec):
    name = "mishap"

    def encode(self, tile):
        if tile.shape[0] == 13:
            os.kill(os.getpid(), signal.SIGTERM)
        return zlib.compress(tile.tobytes())

    def decode(self, data, shape, dtype):
        return numpy.frombuffer(zlib.decompress(data), dtype).reshape(shape)
"""
FATAL_HEIGHT = 13


def install_fatal_codec(site):
    """The method `mishap` kills its process at an image of `FATAL_HEIGHT`. Returns a PYTHONPATH."""
    (info := site / "mishap-1.dist-info").mkdir(parents=True)
    (site / "mishap.py").write_text(_CODEC)
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: mishap\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[pil_lossless.codecs]\nmishap = mishap:Mishap\n")
    return f"{site}{os.pathsep}{ROOT}"
