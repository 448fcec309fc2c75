"""Saves the sample images as .lpx, opens them again, and shows their sizes beside PNG's."""

import sys
from pathlib import Path

from PIL import Image

import pil_lossless  # noqa: F401
from pil_lossless.cli.output import print_table

ROOT = Path(__file__).parents[1]
OUTPUT = ROOT / "demo_output"


def round_trip(source: Path) -> list[str]:
    target = OUTPUT / source.with_suffix(".lpx").name
    with Image.open(source) as original:
        original.save(target)
        with Image.open(target) as copy:
            if (copy.mode, copy.tobytes()) != (original.mode, original.tobytes()):
                sys.exit(f"{target} differs from {source}")
    before, after = source.stat().st_size, target.stat().st_size
    return [
        source.stem,
        copy.mode,
        "identical",
        f"{before:,}",
        f"{after:,}",
        f"{after / before:.0%}",
    ]


if __name__ == "__main__":
    OUTPUT.mkdir(exist_ok=True)
    print(f"Saving the samples in {OUTPUT.name}/. The first run compiles, which takes a while.")
    rows = [round_trip(path) for path in sorted((ROOT / "sample_images").glob("*.png"))]
    print_table(
        ("image", "mode", "pixels", "PNG bytes", "LPX bytes", "of PNG"), rows, text_columns=3
    )
    print()
