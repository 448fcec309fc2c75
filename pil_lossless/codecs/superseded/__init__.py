"""Decoders of bitstreams that nothing writes any more. They stay, so that old files open.

They are frozen. Each has its own copy of any model that has changed since. Only `routed_1` and
`fast_1` may call a live model, and only one whose bitstream is still the same, which
tests/codecs/test_superseded.py and test_fast_1.py pin. .importlinter allows no other import.
"""
