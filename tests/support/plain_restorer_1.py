"""Restores a source in plain Python, from formats/superseded/source-1.md."""

import hashlib
import lzma
import struct
import zlib

import zstandard

from tests.support.plain_reader import unfold
from tests.support.plain_runs import Remainder, bits_to_bytes, reverse_bits


def lzw(content):
    """Every byte as itself, with a clear code before the codes would grow past 9 bits."""
    codes = [code for at in range(0, len(content), 200) for code in (256, *content[at : at + 200])]
    return bits_to_bytes("".join(f"{code:09b}" for code in (*codes, 257)))


def compressed(scheme, options, content, fax):
    is_reversed, *options = *options, 0, 0
    data = [
        zlib.compress,
        lambda content: zlib.compress(content)[2:-4],
        lzw,
        lambda content: b"".join(bytes([0, byte]) for byte in content),
        zstandard.compress,
        lzma.compress,
        lambda content: fax(content, *options[:3]),
    ][scheme](content)
    return reverse_bits(data) if is_reversed else data


class Restorer(Remainder):
    def __init__(self, lpx, fax):
        super().__init__(lpx)
        self.file, self.overflow, self.fields = bytearray(), bytearray(), []
        self.positions, self.hash, self.fax = [0] * 2, hashlib.sha256(), fax

    def follow(self, made):
        """Up to the next stop or end."""
        recipe = self.recipe
        while (code := recipe.varint()) not in (0, 5):
            if code == 2:
                self.read_layout()
            elif code == 4:
                self.stream()
            else:
                data = recipe.sized() if code == 1 else self.run()
                self.hash.update(data)
                made += data

    def field(self, number):
        self.positions[number] += unfold(self.recipe.varint())
        return self.positions[number], self.recipe.varint()

    def stream(self):
        recipe, scheme = self.recipe, self.recipe.varint()
        options, placement = self.numbers(), recipe.varint()
        if placement == 1:
            chunks = [(recipe.sized(), recipe.varint()) for _ in range(recipe.varint())]
        elif placement == 2:
            length, order = recipe.varint(), ("little", "big")[recipe.varint()]
            fields = self.field(0), self.field(1)
        self.follow(content := bytearray())
        self.hash.update(tail := recipe.sized())
        data = compressed(scheme, options, bytes(content), self.fax) + tail
        if placement == 0:
            self.file += data
        elif placement == 1:
            for number, (head, share) in enumerate(chunks, 1):
                share = len(data) if number == len(chunks) else share
                body, data = head + data[:share], data[share:]
                self.file += struct.pack(">I", len(body) - 4) + body + zlib.crc32(body).to_bytes(4)
        else:
            fits = len(data) <= length
            values = len(self.file) if fits else self.size + len(self.overflow), len(data)
            self.fields += [
                (at, v.to_bytes(w, order)) for (at, w), v in zip(fields, values, strict=True)
            ]
            self.file += (data * fits).ljust(length, b"\0")
            self.overflow += data * (not fits)


def restore(lpx, fax=None):
    """The source, and the SHA-256 that it had. `fax` is an encoder for CCITT."""
    restorer = Restorer(lpx, fax)
    assert restorer.version == 1
    restorer.follow(restorer.file)
    sha256 = restorer.sha256
    assert restorer.hash.digest() == (sha256 if restorer.flags & 1 else restorer.recipe.take(32))
    for at, value in restorer.fields:
        restorer.file[at : at + len(value)] = value
    return bytes(restorer.file + restorer.overflow), sha256
