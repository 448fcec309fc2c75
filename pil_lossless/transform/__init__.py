"""Reversible transforms."""
