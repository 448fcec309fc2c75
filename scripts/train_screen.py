"""Makes the starting weights of the light screen model, by letting it code pictures.

    python -m scripts.train_screen OUTPUT FOLDER...

The weights in the package are part of `balanced`'s bitstream, so new ones need a new revision.
They were learnt from sample_images/ and then these folders of Debian 12, which hold GNOME's icons
and the screenshots and diagrams of four manuals:

    /usr/share/icons/Adwaita/{48x48,24x24,96x96}/legacy
    /usr/share/icons/Adwaita/{48x48/mimetypes,48x48/places,512x512/places}
    /usr/share/{doc/nodejs/contributing/doc_img,doc/valgrind/html/images,info,doc/libxslt1-dev/html}
"""

import random
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from PIL import Image

from pil_lossless.aliases import Array
from pil_lossless.models.screen.light.stream import encode_bytes
from pil_lossless.models.screen.light.weights import DROPPED_BITS, WEIGHT_COUNT

FILES_A_FOLDER = 60
LARGEST_CROP = 400
#: For each pass, the share that is kept of what a picture taught. Small shares give an average.
SHARES = (1.0, 1.0, 0.5, 0.2, 0.1, 0.05)


def animated(image: Image.Image, rng: random.Random) -> Array:
    """Frames in which a part of the picture scrolls, and another is shaded."""
    frames = [np.array(image)]
    for _ in range(2):
        frame = frames[-1].copy()
        left, top = rng.randrange(image.width // 2 + 1), rng.randrange(image.height // 2 + 1)
        frame[top:, left:] = np.roll(frame[top:, left:], rng.randrange(1, 20), axis=0)
        frame[: top // 2, :left, :3] -= frame[: top // 2, :left, :3] // rng.randrange(8, 64)
        frames.append(frame)
    return np.stack(frames)


def examples(path: Path, rng: random.Random) -> Iterator[Array]:
    with Image.open(path) as opened:
        image = opened.convert("RGBA")
    image = image.crop((0, 0, min(image.width, LARGEST_CROP), min(image.height, LARGEST_CROP)))
    yield np.asarray(image)[None]
    match rng.randrange(10):
        case 0 | 1:
            yield np.asarray(image.quantize(rng.choice([32, 255])).convert("RGBA"))[None]
        case 2:
            opaque = image.convert("RGB")
            yield np.asarray(opaque.quantize(palette=opaque.quantize(128)).convert("RGB"))[None]
        case 3:
            yield animated(image, rng)
        case 4:
            yield np.vstack([np.asarray(image), np.asarray(image)[::-1]])[None]


def main(output: str, *folders: str) -> None:
    rng, pictures = random.Random(0), list[Array]()
    for folder in folders:
        paths = sorted(p for p in Path(folder).rglob("*") if p.suffix in (".png", ".gif"))
        for path in rng.sample(paths, min(len(paths), FILES_A_FOLDER)):
            pictures += examples(path, rng)
    weights = np.zeros(WEIGHT_COUNT)
    for share in SHARES:
        rng.shuffle(pictures)
        size = 0
        for slices in pictures:
            learnt = weights.astype(np.int32)
            size += len(encode_bytes(slices, slices[:0], learnt))
            weights += share * (learnt - weights)
        print(f"{len(pictures)} pictures take {size} bytes")
    Path(output).write_bytes(np.rint(weights / 2**DROPPED_BITS).astype("<i2").tobytes())


if __name__ == "__main__":
    main(*sys.argv[1:])
