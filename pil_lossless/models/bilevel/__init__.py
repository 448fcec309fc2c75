"""Models for tiles that hold only 0 and 1 (formats/bilevel-model.md)."""
