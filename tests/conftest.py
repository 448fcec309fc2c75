import pytest

from pil_lossless.codecs import registry
from tests.support.delta import Delta, decoded_slices


@pytest.fixture
def delta(monkeypatch):
    """Registers the method `delta` for one test."""
    monkeypatch.setitem(registry._classes, "delta", Delta)
    decoded_slices.clear()
