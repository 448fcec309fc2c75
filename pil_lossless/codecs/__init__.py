"""The codec interface, the registry and the built-in methods."""
