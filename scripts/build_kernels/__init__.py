"""Builds the library of compiled kernels. setup.py runs it; docs/compiling.md explains it."""
