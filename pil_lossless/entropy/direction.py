"""Lets one model serve both directions, with any pair of coders."""

from typing import Any

from pil_lossless.jit import Polymorphic


@Polymorphic
def is_decoding(coder: Any) -> bool:
    """A constant, so the other direction's branch costs nothing at run time."""
    raise NotImplementedError


def _no(coder: Any) -> bool:
    return False


def _yes(coder: Any) -> bool:
    return True


def declare_directions(*, encoder: type, decoder: type) -> None:
    """Tells `is_decoding` which of a coder's two named tuples is which."""
    is_decoding.register(encoder)(_no)
    is_decoding.register(decoder)(_yes)
