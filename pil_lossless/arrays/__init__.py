"""The functions that take and give NumPy arrays."""
