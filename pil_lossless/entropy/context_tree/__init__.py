"""The n-ary context tree of the GCT methods (formats/context-tree.md)."""
