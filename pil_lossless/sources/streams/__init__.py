"""Coders that give a source's compressed streams back bit for bit (formats/streams/README.md).

A stream is its content, which the frames hold, and corrections, which the remainder holds.
"""
