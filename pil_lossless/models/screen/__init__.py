"""The models of screenshots, drawings, sprites and animations: `light` and `strong`."""
