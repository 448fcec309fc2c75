"""Restores the recipes of version 1, which nothing writes any more.

They have a stream compressed again by an installed library, so it may return in other bytes
(formats/superseded/source-1.md).
"""
