"""Saves the sample images as .lpx beside PNG, then archives a folder and restores it."""

import contextlib
import filecmp
import shutil
import sys
from pathlib import Path

import numpy as np
from PIL import Image

from pil_lossless.cli import main
from pil_lossless.cli.output import print_table

ROOT = Path(__file__).parents[1]
SAMPLES, OUTPUT = ROOT / "sample_images", ROOT / "demo_output"
COMMANDS = ("archive scans archive", "verify archive --source scans", "restore archive restored")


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


def make_scans(folder: Path) -> None:
    """Uncompressed images, as instruments write them, and two files that are no images."""
    folder.mkdir(parents=True)
    with Image.open(SAMPLES / "astronaut.png") as image:
        image.save(folder / "astronaut.tif", description="a tag that must come back")
    with Image.open(SAMPLES / "camera.png") as image:
        image.save(folder / "camera.bmp")
    with Image.open(SAMPLES / "deep.png") as image:
        np.save(folder / "deep.npy", np.asarray(image))
    rows = (f"{second},{second % 60},ok\n" for second in range(10_000))
    (folder / "log.csv").write_text("".join(rows))
    (folder / "notes.txt").write_text("Too small to compress, so it is copied.\n")


def archive_and_restore(folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    make_scans(folder / "scans")
    with contextlib.chdir(folder):
        for command in COMMANDS:
            print(f"$ lpx {command}")
            if main(command.split()):
                sys.exit("that failed")
    for original in (folder / "scans").iterdir():
        if not filecmp.cmp(original, folder / "restored" / original.name, shallow=False):
            sys.exit(f"{original} did not come back")
    print(f"Every restored file is identical to its original; see {folder.relative_to(ROOT)}/.")


if __name__ == "__main__":
    OUTPUT.mkdir(exist_ok=True)
    print(f"Saving the samples in {OUTPUT.name}/. The first run compiles, which takes a while.")
    rows = [round_trip(path) for path in sorted(SAMPLES.glob("*.png"))]
    print_table(
        ("image", "mode", "pixels", "PNG bytes", "LPX bytes", "of PNG"), rows, text_columns=3
    )
    print()
    archive_and_restore(OUTPUT / "archiving")
    print()
