"""The continuous-tone model of `balanced` (formats/linear-model.md).

A linear predictor and an estimate of its error both learn at every pixel. Sixteen rows advance
together as a slanted front, one row in each vector lane. In a stack, the encoder also fits filters
to the earlier slices. Read `tape`, then `front`, then `scan`.
"""

from pil_lossless.aliases import Array, DType, SlicesShape
from pil_lossless.models.linear import stack
from pil_lossless.transform import mosaic
from pil_lossless.wire import Reader, varint

# How the samples are arranged. The numbers between these are a mosaic's patterns.
_PLAIN, _GRIDS = mosaic.NO_MOSAIC, 3


def encode(slices: Array, earlier: Array) -> bytes:
    if pattern := mosaic.find_pattern(slices):
        planes = _parted(slices, pattern), _parted(earlier, pattern)
        return varint(pattern) + stack.encode(*planes, is_mosaic=True)
    if len(slices) > 1:
        from pil_lossless.models.linear import grids

        if coded := grids.encode(slices, earlier):
            return varint(_GRIDS) + coded
    return varint(_PLAIN) + stack.encode(slices, earlier)


def decode(data: bytes, shape: SlicesShape, dtype: DType, earlier: Array) -> Array:
    reader = Reader(data)
    arrangement = reader.ranged("the arrangement", _PLAIN, _GRIDS)
    if arrangement == _PLAIN:
        return stack.decode(reader, shape, dtype, earlier)
    if arrangement == _GRIDS:
        from pil_lossless.models.linear import grids

        return grids.decode(reader, shape, dtype, earlier)
    if shape[3] != 1 or min(shape[1:3]) < 2:
        raise reader.error("its tile cannot be a mosaic")
    depth, height, width, colours = mosaic.cell_shape(shape)
    parted = depth * colours, height, width, 1
    planes = stack.decode(reader, parted, dtype, _parted(earlier, arrangement))
    cells = planes.reshape(depth, colours, height, width).transpose(0, 2, 3, 1)
    return mosaic.join(cells, arrangement, *shape[1:3])


def _parted(slices: Array, pattern: int) -> Array:
    """A mosaic's four planes as slices, so that filters are fitted from one colour to the next."""
    cells = mosaic.split(slices, pattern, by_planes=True)
    return cells.transpose(0, 3, 1, 2).reshape(-1, *cells.shape[1:3], 1)
