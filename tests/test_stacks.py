import io
import os
import pickle
import zlib
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import dask.array
import numpy as np
import pytest
from PIL import Image, ImageFile, ImageSequence

import pil_lossless
from pil_lossless import LpxError, decode, encode, open_array
from pil_lossless.container.format.frame import Frame
from pil_lossless.container.read.byte_sources import MemorySource
from pil_lossless.container.read.reader import LpxFile
from pil_lossless.container.write import planning, spool
from pil_lossless.container.write.writer import Settings, write_file
from scripts.surgery import put_together, take_apart
from tests.support.delta import Delta, decoded_slices
from tests.support.images import assert_same_array, photo

pytestmark = pytest.mark.usefixtures("delta")


@pytest.fixture
def thin_slabs(monkeypatch):
    """Three frames of `drift` to a slab, so that runs have several."""
    monkeypatch.setattr(planning, "_SLAB_BYTES", 3 * 20 * 30 * 2)


def drift(*counts, dtype="u2"):
    """Noise that changes in a few places from each frame to the next."""
    random = np.random.default_rng(0)
    steps = random.random((int(np.prod(counts)), 20, 30)) < 0.02
    frames = random.integers(0, 900, (20, 30)) + steps.cumsum(axis=0)
    return frames.reshape(*counts, 20, 30).astype(dtype)


def keyframes_of(data):
    return LpxFile(MemorySource(data)).keyframes


@pytest.mark.parametrize("method", ["delta", "med"])
@pytest.mark.parametrize("axes", ["yx", "yxc", "cyx", "TZCYX", "tyxc", "xyz", "yzxc", "ycx"])
@pytest.mark.parametrize("dtype", ["?", ">i2", "f4", "u8"])
def test_any_order_of_axes(method, axes, dtype):
    shape = [{"y": 11, "x": 7, "c": 5}.get(axis, 3) for axis in axes.lower()]
    array = np.random.default_rng(0).integers(0, 90, shape).astype(dtype)
    data = encode(array, method, axes=axes, keyframes=2, tile=6)
    assert_same_array(decode(data), array)
    assert open_array(data).axes == axes.lower()


def test_frames_are_counted_along_the_other_axes_in_order():
    array = drift(2, 3)
    data = encode(array.transpose(3, 0, 2, 1), "delta", axes="xtyz")
    for number in range(6):
        assert_same_array(decode(data, frame=number), array[number // 3, number % 3])
    assert_same_array(decode(data, region=(1, 2, 9, 5)), array.transpose(3, 0, 2, 1)[1:9, :, 2:5])


@pytest.mark.parametrize(
    "options",
    [
        *({"axes": axes} for axes in ("yx", "zzx", "zyq", "tzx", "", 3, "tzyx")),
        *({"axes": "zyx", "keyframes": n} for n in (0, -1, 1.5, True, "4")),
    ],
)
def test_bad_options_are_named(options):
    with pytest.raises(ValueError, match=list(options)[-1]):
        encode(drift(2), "delta", **options)


def test_a_codec_keeps_its_own_option_of_the_same_name(monkeypatch):
    @dataclass(frozen=True)
    class Own(Delta):
        name = "own"
        axes: int = 0

        def encode(self, tile):
            assert self.axes == 5
            return super().encode(tile)

    monkeypatch.setitem(pil_lossless.codecs.registry._classes, "own", Own)
    assert_same_array(decode(encode(drift(), "own", axes=5)), drift())


@pytest.mark.usefixtures("thin_slabs")
def test_keyframes_and_what_a_read_costs():
    array = drift(25)
    data = encode(array, "delta", axes="zyx", keyframes=10)
    assert keyframes_of(data) == [0, 10, 20]
    assert len(data) < 0.4 * len(encode(array, "delta", axes="zyx", keyframes=1))
    assert_same_array(decode(data, frame=14), array[14])
    assert sum(decoded_slices) == 6  # frames 10 to 15
    assert_same_array(decode(data, frame=9), array[9])
    for read in (
        open_array,
        lambda data: (decode(data, frame=n) for n in range(25)),
        lambda data: ImageSequence.Iterator(Image.open(io.BytesIO(data))),
    ):
        decoded_slices.clear()
        assert all(np.array_equal(a, b) for a, b in zip(read(data), array, strict=True))
        assert sum(decoded_slices) == 25


def test_decode_does_not_mistake_a_changed_file_for_the_last_one(tmp_path):
    for array in (drift(4), drift(4) ^ 1):
        pil_lossless.save(array, tmp_path / "a.lpx", method="delta", axes="zyx")
        assert_same_array(decode(tmp_path / "a.lpx", frame=1), array[1])


def test_runs_line_up_with_chunks():
    for keyframes, starts, chunks in (
        (3, [0, 3, 5, 8, 10, 13], (1, 3, 20, 30)),
        (12, [0, 10], (2, 5, 20, 30)),
        (None, [0], (3, 5, 20, 30)),
    ):
        data = encode(drift(3, 5), "delta", axes="tzyx", keyframes=keyframes)
        assert (keyframes_of(data), open_array(data).chunks) == (starts, chunks)


def random_key(random, shape):
    def item(side):
        ends = [None, *range(-side - 1, side + 2)]
        match random.integers(6):
            case 0:
                return int(random.integers(-side, side))
            case 1:
                return random.integers(-side, side, [(3,), (2, 1), ()][random.integers(3)])
            case 2:
                return np.arange(side) == random.integers(side + 1)
        return slice(random.choice(ends), random.choice(ends), random.choice([None, 2, -1, -7]))

    key = [item(side) for side in shape]
    cut = sorted(random.integers(0, len(key) + 1, 2))
    if random.random() < 0.5:
        key[cut[0] : cut[1]] = [...]
    key.insert(cut[0], [None, True][random.integers(2)]) if random.random() < 0.2 else None
    return tuple(key)


@pytest.mark.usefixtures("thin_slabs")
@pytest.mark.parametrize("axes", ["tzyx", "zyxc", "xzyt"])
def test_indexing_is_numpys(axes):
    array = drift(4, 5).transpose(0, 2, 3, 1) if axes == "zyxc" else drift(4, 5)
    lazy, random = (
        open_array(encode(array, "delta", axes=axes, keyframes=7, tile=8)),
        np.random.default_rng(1),
    )
    fixed = [(), [], [1, 1], array > 880, (0, 1, 2, 3), (array[:, :, 0, 0] > 0, 2)]
    for key in (*fixed, *(random_key(random, array.shape) for _ in range(150))):
        try:
            expected = array[key]
        except IndexError:
            with pytest.raises(IndexError):
                lazy[key]
        else:
            assert type(lazy[key]) is type(expected)
            assert_same_array(np.asarray(lazy[key]), np.asarray(expected))
    for key in (4, -5, [4], 1.0, "z", (0,) * 5, (..., ...), np.ones(3, bool)):
        with pytest.raises(IndexError):
            lazy[key]


@pytest.mark.usefixtures("thin_slabs")
def test_changing_a_result_changes_no_later_one():
    array = drift(9)
    lazy = open_array(encode(array, "delta", axes="zyx"))
    for z in (0, 1, 1, 2, 3, 8):
        found = lazy[z]
        assert_same_array(found, array[z])
        found[:] = 0


@pytest.mark.usefixtures("thin_slabs")
def test_threads_dask_and_other_processes(tmp_path):
    array = drift(40)
    pil_lossless.save(array, path := tmp_path / "a.lpx", method="delta", axes="zyx", keyframes=8)
    assert path.read_bytes() == encode(array, "delta", 1, axes="zyx", keyframes=8)
    with open_array(path) as lazy, ThreadPoolExecutor(4) as pool:
        order = np.random.default_rng(0).integers(0, 40, 200)
        assert_same_array(np.stack(list(pool.map(lazy.__getitem__, order))), array[order])
        assert_same_array(dask.array.from_array(lazy, chunks=lazy.chunks).compute(), array)
        pickled = pickle.dumps(lazy)
        assert len(pickled) < 200 + len(os.fspath(path))
    assert_same_array(pickle.loads(pickled)[7], array[7])
    with pytest.raises(ValueError, match="closed"):
        lazy[:]


def test_any_file_of_like_frames_opens_as_an_array():
    def saved(frames, **options):
        file = io.BytesIO()
        first, *rest = map(Image.fromarray, frames)
        first.save(file, "LPX", method="delta", append_images=rest, **options)
        return file

    frames = np.stack([photo(), 255 - photo()])
    for file, axes, expected in (
        (saved(frames[:1]), "yxc", frames[0]),
        (saved(frames), "zyxc", frames),
        (saved(frames, duration=9), "tyxc", frames),
    ):
        assert open_array(file).axes == axes
        assert_same_array(np.asarray(open_array(file)), expected)
        assert_same_array(decode(file), frames[0])
    assert_same_array(decode(saved(frames, save_all=True, axes="tyxc")), frames)
    with pytest.raises(ValueError, match="not alike"):
        open_array(saved([photo(), photo(3, 3)]))
    with pytest.raises(ValueError, match="alike"):
        saved([photo(), photo(3, 3)], axes="tyxc")


@pytest.mark.usefixtures("thin_slabs")
def test_damage_anywhere_ends_at_the_next_keyframe():
    array = drift(18)
    data = encode(array, "delta", axes="zyx", keyframes=6)
    offsets = LpxFile(MemorySource(data)).slab_offsets
    for slab in range(6):
        for place in (offsets[slab] + 3, offsets[slab + 1] - 20):
            damaged = bytearray(data)
            damaged[place] ^= 1
            lazy, lost = open_array(damaged), []
            for z in range(18):
                try:
                    assert_same_array(lazy[z], array[z])
                except LpxError:
                    lost.append(z)
            assert lost == list(range(3 * slab, slab // 2 * 6 + 6))


@pytest.mark.usefixtures("thin_slabs")
def test_salvage_blanks_only_the_damaged_tile(monkeypatch):
    array = drift(9)
    slabs = take_apart(encode(array, "delta", axes="zyx", keyframes=6, tile=(30, 10)))
    slabs[0].tiles[1] = slabs[0].tiles[0]
    with pytest.raises(LpxError, match=r"tile 1 .* of frame 4 .* predicted from frame 0"):
        decode(put_together(slabs), frame=4)
    monkeypatch.setattr(ImageFile, "LOAD_TRUNCATED_IMAGES", True)
    array[:6, 10:] = 0
    frames = ImageSequence.Iterator(Image.open(io.BytesIO(put_together(slabs))))
    assert_same_array(np.stack([np.asarray(frame) for frame in frames]), array)


def test_runs_that_changed_places_are_noticed():
    slabs = take_apart(encode(drift(4), "delta", axes="zyx", keyframes=2))
    with pytest.raises(LpxError, match="not decode to the samples that were saved"):
        decode(put_together(slabs[::-1]))


def test_an_animation_that_changes_mode_is_predicted_throughout():
    random = np.random.default_rng(0)
    first = Image.fromarray(random.integers(0, 256, (60, 60), np.uint8))
    first.putpalette(random.bytes(768))
    frames = [first, *map(first.convert, ("RGB", "RGB", "RGBA", "RGB"))]
    file = io.BytesIO()
    first.save(file, "LPX", method="delta", append_images=frames[1:], duration=[1, 2, 3, 4, 5])
    assert file.tell() < 60 * 60 + 768 + 300
    for number, found in enumerate(ImageSequence.Iterator(Image.open(file))):
        meant = frames[number]
        assert (found.mode, found.tobytes()) == (meant.mode, meant.tobytes())
        assert found.info["duration"] == number + 1
        found.paste(0, (0, 0, 60, 60))


def test_an_animations_keyframes_follow_its_changes(monkeypatch):
    monkeypatch.setattr(planning, "_LEAST_RUN_SAMPLES", 0)
    busy = np.random.default_rng(0).integers(0, 60000, (70, 20, 30), np.uint16)
    for frames, count in ((drift(70), 1), (busy, 3)):
        file = io.BytesIO()
        write_file(
            file, (Frame(f, metadata={"duration": 9}) for f in frames), Settings.parse("delta")
        )
        assert len(keyframes_of(file.getvalue())) == count


def test_tiny_frames_share_a_header_in_every_method():
    array = np.zeros((500, 8, 8), np.uint8)
    assert len(encode(array, "med", axes="zyx")) < 100


def test_only_what_is_new_needs_version_2():
    def version(data):
        return LpxFile(MemorySource(data)).version

    file = io.BytesIO()
    Image.new("L", (9, 9)).save(file, "LPX", method="med", append_images=[Image.new("L", (9, 9))])
    assert version(file.getvalue()) == version(encode(photo(9, 9, 7), "med")) == 1
    assert version(encode(photo(), "delta")) == 1
    assert (
        version(encode(photo(9, 9, 7), "delta")) == version(encode(drift(), "med", axes="yx")) == 2
    )


def test_a_long_stack_is_no_bomb_unless_it_expands_like_one(monkeypatch):
    flat = np.zeros((1000, 20, 30), np.uint8)
    busy, data = encode(drift(99), "delta", axes="zyx"), encode(flat, "med", axes="zyx")
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 600)
    assert_same_array(decode(busy), drift(99))
    with pytest.raises(Image.DecompressionBombError, match="open_array"):
        decode(data)
    assert_same_array(np.asarray(open_array(data)), flat)


@pytest.mark.parametrize("tile", [None, (16, 50)])
@pytest.mark.parametrize("threads", [1, 3])
def test_a_huge_frame_is_read_once_in_bands_and_spooled(tile, threads, monkeypatch, tmp_path):
    image, asked = photo(300, 40), []

    class Lazy:
        shape, dtype, ndim = image.shape, image.dtype, image.ndim

        def __getitem__(self, rows):
            asked.extend(range(rows.start, rows.stop))
            assert rows.stop - rows.start <= 192
            return image[rows]

    monkeypatch.setattr(planning, "_BAND_BYTES", 9000)
    monkeypatch.setattr(spool, "_MEMORY_BYTES", 500)
    file, pieces = io.BytesIO(), [b"first", zlib.compress(bytes(9))]
    settings = Settings.parse("delta", threads, tile)
    write_file(file, [Frame(Lazy())], settings, remainder=lambda: pieces)
    assert asked == list(range(300))
    assert_same_array(decode(file), image)
    stored = LpxFile(MemorySource(file.getvalue()))
    assert list(map(stored.remainder_piece, range(stored.remainder_count))) == pieces
    assert not list(tmp_path.iterdir())
