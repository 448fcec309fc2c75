"""The models of screenshots, drawings, sprites and animations: `light` and `strong`.

Both treat a pixel as a whole. They try a few *candidates*, each with one binary decision, and code
a *literal* if none is right. A *match* is an earlier part of the picture that has been equal to
this part; it has a *distance*, and a *streak* that grows while it is right and shrinks when not.
"""
