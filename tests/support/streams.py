"""Takes a compressed stream through its coder, and through the plain one."""

from pil_lossless.sources.streams.base import Coded
from pil_lossless.sources.streams.schemes import coder_class
from tests.support.plain_restorer import plain_coder


def check_rebuilds(scheme, data, content, windows, options=(), plainly=True):
    coder, plain, at, made = coder_class(scheme)(options), plain_coder(scheme, options), 0, []
    for length, corrections, coded_length, _ in windows:
        own, at = content[at : at + length], at + length
        made.append(bytes(coder.rebuild(own, corrections)))
        assert len(made[-1]) == coded_length
        assert not plainly or plain.window(own, corrections) == made[-1]
    assert (b"".join(made), at) == (data, len(content))


def rebuilt_from(scheme, data, content, options=(), after=b"", plainly=True):
    """Asserts that the stream has this content and comes back, and gives its windows."""
    whole, coder = data + after, coder_class(scheme)
    first, second = (Coded(whole[at : at + 999] for at in range(0, len(whole), 999)) for _ in "12")
    assert b"".join(coder(options).expand(first)) == content
    windows = list(coder(options).analyse(second))
    assert first.position == second.position == len(data)
    check_rebuilds(scheme, data, content, windows, options, plainly)
    return windows
