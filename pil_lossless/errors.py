"""The exceptions that reading a file can raise, and their wording for users."""

import re

from PIL import Image


class LpxError(OSError):
    """A file is damaged, unsupported or over a limit."""


class LimitError(LpxError, Image.DecompressionBombError):
    """A file is over a limit. Code that guards against Pillow's bombs catches this too."""


class OutOfMemoryError(LimitError, MemoryError):
    """The samples that a file holds do not fit into memory."""


class DecoderError(LpxError):
    """A decoder failed on bytes that passed their checksum. Salvage does not pass over this."""


class KernelError(RuntimeError):
    """This installation cannot compile or load a kernel. It says nothing about the file."""


def one_line(message: object) -> str:
    """Joins the lines of a message, which libraries often spread over several."""
    return re.sub(r" *[\t\r\n]\s*", " ", str(message).strip())


def describe(error: BaseException) -> str:
    """An exception as one line for a user."""
    if isinstance(error, OSError) and error.strerror:
        name = error.filename2 or error.filename  # a rename's first name is a temporary one
        return f"{error.strerror}: {name}" if name else error.strerror
    if isinstance(error, LimitError) and "MAX_IMAGE_PIXELS" in str(error):
        return f"{error} (--max-pixels 0)"
    is_expected = isinstance(error, OSError | ValueError | TypeError | ImportError | KernelError)
    return one_line(error if is_expected and str(error) else f"{type(error).__name__}: {error}")
