"""Makes docs/rendered-stack.png: python -m scripts.make_rendered_stack"""

import io
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw

import pil_lossless

ROOT = Path(__file__).parents[1]
SIDE, FRAMES, GAP, CAPTION = 160, 5, 4, 22
WINDOW = 1800, 3000


def main() -> None:
    with Image.open(ROOT / "sample_images" / "deep.png") as image:
        hills = np.asarray(image)
    corners = np.linspace(0, min(hills.shape) - SIDE, FRAMES, dtype=int)
    stack = np.stack([hills[n : n + SIDE, n : n + SIDE] for n in corners])
    data = pil_lossless.encode(stack, axes="tyx")
    rows: dict[str, list[Image.Image]] = {}
    with Image.open(io.BytesIO(data)) as image:
        for n in range(FRAMES):
            image.seek(n)
            pictures = {
                'image.convert("L")': image.convert("L"),
                "render(file, frame=n)": pil_lossless.render(data, n),
                f"render(file, frame=n, window={WINDOW})": pil_lossless.render(data, n, WINDOW),
            }
            for caption, picture in pictures.items():
                rows.setdefault(caption, []).append(picture)
    sheet = Image.new("L", (FRAMES * (SIDE + GAP) + GAP, len(rows) * (SIDE + CAPTION) + GAP), 220)
    for row, (caption, frames) in enumerate(rows.items()):
        top = row * (SIDE + CAPTION)
        ImageDraw.Draw(sheet).text((GAP, top + GAP), caption, fill=0, font_size=13)
        for n, frame in enumerate(frames):
            sheet.paste(frame, (GAP + n * (SIDE + GAP), top + CAPTION))
    sheet.save(ROOT / "docs" / "rendered-stack.png", optimize=True)


if __name__ == "__main__":
    main()
