"""The model of screenshots, drawings and sprites (formats/screen-model.md)."""
