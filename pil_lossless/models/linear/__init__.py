"""The continuous-tone model of `balanced` (formats/linear-model.md).

A linear predictor and an estimate of its error both learn at every pixel. Sixteen rows advance
together as a slanted front, one row in each vector lane. In a stack, the encoder also fits filters
to the earlier slices. Read `buffers`, then `front`, then `scan`.
"""

from pil_lossless.aliases import Array, DType, SlicesShape
from pil_lossless.models.linear import sequence
from pil_lossless.transform import mosaic
from pil_lossless.wire import Reader, varint

# How the samples are arranged. The numbers between these are a mosaic's patterns.
_PLAIN, _GRIDS = mosaic.NO_MOSAIC, 3


def encode(slices: Array, earlier: Array) -> bytes:
    if pattern := mosaic.find_pattern(slices):
        planes = _as_planes(slices, pattern), _as_planes(earlier, pattern)
        return varint(pattern) + sequence.encode(*planes, is_mosaic=True)
    if len(slices) > 1:
        from pil_lossless.models.linear import grids

        if coded := grids.encode(slices, earlier):
            return varint(_GRIDS) + coded
    return varint(_PLAIN) + sequence.encode(slices, earlier)


def decode(data: bytes, shape: SlicesShape, dtype: DType, earlier: Array) -> Array:
    reader = Reader(data)
    arrangement = reader.ranged("the arrangement", _PLAIN, _GRIDS)
    if arrangement == _PLAIN:
        return sequence.decode(reader, shape, dtype, earlier)
    if arrangement == _GRIDS:
        from pil_lossless.models.linear import grids

        return grids.decode(reader, shape, dtype, earlier)
    if shape[3] != 1 or min(shape[1:3]) < 2:
        raise reader.error("its tile cannot be a mosaic")
    depth, height, width, colours = mosaic.cell_shape(shape)
    planes_shape = depth * colours, height, width, 1
    planes = sequence.decode(reader, planes_shape, dtype, _as_planes(earlier, arrangement))
    cells = planes.reshape(depth, colours, height, width).transpose(0, 2, 3, 1)
    return mosaic.join(cells, arrangement, *shape[1:3])


def _as_planes(slices: Array, pattern: int) -> Array:
    """A mosaic's four planes as slices, so that filters are fitted from one colour to the next."""
    cells = mosaic.split(slices, pattern, by_planes=True)
    return cells.transpose(0, 3, 1, 2).reshape(-1, *cells.shape[1:3], 1)
