"""Folder trees for the tests of archives."""

import json
import os
import stat
import zlib
from pathlib import Path

import numpy as np

MANIFEST = "lpx-manifest.jsonl"
#: Methods are tested elsewhere, and this one compiles quickly.
MED = ("-m", "med")


def pgm(seed=0, height=60):
    """A file that is converted, needs no extra, and returns byte for byte."""
    ramp = (np.add.outer(np.arange(height), np.arange(80)) + seed).astype(np.uint8)
    return b"P5\n# scan %d\n80 %d\n255\n" % (seed, height) + ramp.tobytes()


def make(root, files):
    """Bytes make a file, a string a link, and None a folder."""
    Path(root).mkdir(exist_ok=True)
    for name, content in files.items():
        path = Path(root, name)
        path.parent.mkdir(parents=True, exist_ok=True)
        if content is None:
            path.mkdir()
        elif isinstance(content, str):
            path.symlink_to(content)
        else:
            path.write_bytes(content)


def content(root):
    """The reverse of `make`."""
    return {
        path.relative_to(root).as_posix(): (
            os.readlink(path) if path.is_symlink() else None if path.is_dir() else path.read_bytes()
        )
        for path in Path(root).rglob("*")
    }


def snapshot(root):
    """The content with times and permissions, also the root's own."""
    statuses = {name: Path(root, name).lstat() for name in [".", *content(root)]}
    return content(root), {
        n: (s.st_mtime_ns, stat.filemode(s.st_mode)) for n, s in statuses.items()
    }


def read_records(archive):
    """As formats/archive.md describes the manifest."""
    records = []
    for line in Path(archive, MANIFEST).read_bytes().split(b"\n")[:-1]:
        record = json.loads(line)
        assert record.pop("crc32") == f"{zlib.crc32(line[:-22]):08x}"
        records.append(record)
    return records


def write_records(archive, records):
    """With right checksums, and a right count in the last line."""
    records = [*records[:-1], {"lines": len(records) - 1}]
    starts = [json.dumps(record).encode()[:-1] for record in records]
    lines = [b'%s, "crc32": "%08x"}\n' % (start, zlib.crc32(start)) for start in starts]
    Path(archive, MANIFEST).write_bytes(b"".join(lines))
