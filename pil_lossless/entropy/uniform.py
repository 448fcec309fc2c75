"""Codes one of any number of equally likely values."""

from pil_lossless.entropy.range_coder import Coder, is_decoding, narrow, peek
from pil_lossless.jit import helper
from pil_lossless.jit.bits import divide


@helper
def code_uniform(coder: Coder, value: int, count: int) -> tuple[Coder, int]:
    """Codes a value from 0 to `count - 1`, where `count` is at most 2**24."""
    unit = divide(coder.width, count)
    coded = peek(coder, unit, count) if is_decoding(coder) else value
    return narrow(coder, unit * coded, unit), coded
