"""Makes the starting weights of the neural model, by letting it code crops of free images.

    pip install scikit-image && python -m scripts.train_neural OUTPUT

The weights in the package are part of `max`'s bitstream, so new ones need a new revision. The
images come with scikit-image, which credits each; all are CC0 or free of known restrictions.
"""

import sys
from importlib import resources
from pathlib import Path

import numpy as np
from PIL import Image

from pil_lossless.aliases import Array
from pil_lossless.models import neural
from pil_lossless.models.neural.header import Header, Preset
from pil_lossless.models.neural.network import ACTIVATIONS, INPUTS, NETWORKS, UNITS
from pil_lossless.models.neural.scan import Schedule
from pil_lossless.transform import packing

COLOUR = ("astronaut.png", "coffee.png", "chelsea.png", "ihc.png", "rocket.jpg", "retina.jpg")
GREY = ("camera.png", "brick.png", "grass.png", "gravel.png", "coins.png", "cell.png", "text.png")
SIDE = 64
RATES = (200, 120, 60, 25, 8)
CROPS_A_RATE = 300  # with more, it fits these few images at the cost of others


def crop_of(image: Image.Image, random: np.random.Generator) -> Array:
    """Reduced, turned and with its channels in any order, for variety."""
    scale = min(int(random.choice([1, 1, 1, 2, 3])), min(image.size) // SIDE)
    left, top = (int(random.integers(side - scale * SIDE + 1)) for side in image.size)
    crop = image.crop((left, top, left + scale * SIDE, top + scale * SIDE)).reduce(scale)
    pixels = np.rot90(np.atleast_3d(np.asarray(crop)), int(random.integers(4)))
    return np.ascontiguousarray(pixels[:, :, :: int(random.choice([1, -1]))])


def train() -> Array:
    random = np.random.default_rng(0)
    weights = random.normal(0, 0.12, (NETWORKS, ACTIVATIONS, UNITS)).astype(np.float32)
    weights[:, INPUTS + UNITS :] *= 0.1
    weights[:, INPUTS + UNITS, 8:12] = -1, -0.3, 0.3, 1  # the components start at different scales
    folder = Path(str(resources.files("skimage") / "data"))
    images = [Image.open(folder / name) for name in 2 * COLOUR + GREY]
    for rate in RATES:
        for _ in range(CROPS_A_RATE):
            crop = crop_of(images[random.integers(len(images))], random)
            sets, order = packing.value_sets(crop), [1, 0, 2] if crop.shape[2] == 3 else [0]
            ranks = packing.pack(crop, sets)[None][..., order]
            header = Header(sets, order, Schedule(rate, 1), Preset.PICTURE, 0, {})
            neural.encode_ranks(ranks, ranks[:0], header, weights.reshape(NETWORKS, -1))
    return weights


if __name__ == "__main__":
    Path(sys.argv[1]).write_bytes(train().astype("<f2").tobytes())
