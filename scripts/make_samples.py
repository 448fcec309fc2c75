"""Draws the synthetic images in sample_images/."""

from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw

from pil_lossless.aliases import Array

FOLDER = Path(__file__).parents[1] / "sample_images"
SIDE = 512


def terrain(random: np.random.Generator) -> Array:
    """Smooth hills from 0 to 1: noise of several scales, the larger ones stronger."""
    height = np.zeros((SIDE, SIDE))
    for cells in (4, 8, 16, 32, 64):
        coarse = Image.fromarray(random.random((cells, cells), np.float32))
        height += np.asarray(coarse.resize((SIDE, SIDE), Image.Resampling.BICUBIC)) / cells
    return (height - height.min()) / np.ptp(height)


def pixelated() -> Image.Image:
    with Image.open(FOLDER / "astronaut.png") as photo:
        return photo.reduce(8).resize((SIDE, SIDE), Image.Resampling.NEAREST)


def map_like(random: np.random.Generator) -> Image.Image:
    bands = np.digitize(terrain(random), [0.3, 0.38, 0.42, 0.6, 0.75]).astype(np.uint8)
    image = Image.fromarray(bands)
    water, shallows, sand = (110, 160, 215), (165, 205, 235), (235, 225, 175)
    grass, forest, rock = (185, 215, 150), (115, 170, 115), (175, 160, 145)
    road, ink = (215, 90, 70), (50, 50, 50)
    image.putpalette([*water, *shallows, *sand, *grass, *forest, *rock, *road, *ink])
    road_index, ink_index = 6, 7
    draw = ImageDraw.Draw(image)
    land = np.argwhere(bands >= 3)
    towns = sorted((int(x), int(y)) for y, x in random.choice(land, 14))
    draw.line(towns, road_index, width=3, joint="curve")
    for number, (x, y) in enumerate(towns, 1):
        draw.rectangle((x - 3, y - 3, x + 3, y + 3), ink_index)
        draw.text((x + 7, y - 6), f"Camp {number}", ink_index)
    return image


def deep(random: np.random.Generator) -> Image.Image:
    """Like a 12-bit detector's image: a smooth signal with photon noise."""
    return Image.fromarray(random.poisson(40 + 3600 * terrain(random) ** 2).astype(np.uint16))


if __name__ == "__main__":
    generator = np.random.default_rng(0)
    images = {"pixelated": pixelated(), "map": map_like(generator), "deep": deep(generator)}
    for name, image in images.items():
        image.save(FOLDER / f"{name}.png", optimize=True)
