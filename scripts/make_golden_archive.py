"""Adds an archive of the current version to formats/golden/archives/, unless it has one.

    python -m scripts.make_golden_archive

The hashes in expected.json are those of the source, not of what a restore gives.
"""

import hashlib
import json
import shutil
import tempfile
from pathlib import Path

from PIL import Image

from pil_lossless.archive.manifest import VERSION
from pil_lossless.cli import main as lpx

ROOT = Path(__file__).parents[1]
GOLDEN_ARCHIVES = ROOT / "formats" / "golden" / "archives"

#: By path: a file's hash, a link's target, or None for a folder.
Tree = dict[str, str | None]


def _make_source(folder: Path) -> None:
    """It has every kind of entry and of stored file, and names that must be escaped or numbered."""
    (folder / "empty").mkdir()
    (folder / "scans").mkdir()
    (folder / "latest").symlink_to("scans/camera.pgm")
    with Image.open(ROOT / "sample_images" / "camera.png") as image:
        image.crop((200, 100, 264, 148)).save(folder / "scans" / "camera.pgm")
    with Image.open(ROOT / "sample_images" / "astronaut.png") as image:
        image.crop((128, 32, 448, 352)).save(folder / "astronaut.jpg", quality=95)
    for name, text in {
        "notes.txt": "first\n",
        "._notes.txt": "from a Mac\n",
        "gone.txt": "deleted before run 2\n",
        "table.csv": "".join(f"{row % 50},{row % 7}\n" for row in range(3000)),
        "table.csv.zst": "not ours\n",
    }.items():
        (folder / name).write_bytes(text.encode())


def _change_source(folder: Path) -> None:
    (folder / "notes.txt").write_bytes(b"second\n")
    (folder / "gone.txt").unlink()


def _describe(path: Path) -> str | None:
    if path.is_symlink():
        return f"-> {path.readlink()}"
    return None if path.is_dir() else hashlib.sha256(path.read_bytes()).hexdigest()


def make_archive(archive: Path) -> dict[str, Tree]:
    """Gives the tree of each run, which also has the files that have gone from the source."""
    trees: dict[str, Tree] = {}
    tree: Tree = {}
    with tempfile.TemporaryDirectory() as folder:
        for run, prepare in enumerate((_make_source, _change_source), 1):
            prepare(source := Path(folder))
            if lpx(["archive", folder, str(archive), "-m", "med"]):
                raise RuntimeError(f"run {run} failed")
            tree |= {p.relative_to(source).as_posix(): _describe(p) for p in source.rglob("*")}
            trees[str(run)] = dict(sorted(tree.items()))
    return trees


def main() -> None:
    name, listing = f"version-{VERSION}", GOLDEN_ARCHIVES / "expected.json"
    if (GOLDEN_ARCHIVES / name).exists():
        return
    expected = json.loads(listing.read_text())
    with tempfile.TemporaryDirectory() as folder:
        expected[name] = make_archive(Path(folder, name))
        shutil.move(Path(folder, name), GOLDEN_ARCHIVES)
    listing.write_text(json.dumps(expected, indent=1) + "\n")


if __name__ == "__main__":
    main()
