"""The models of segmentations, atlases, masks and class maps (formats/label-model.md).

Their values are names: all that counts is which neighbours share one. `light` is for `balanced`
and `strong` for `max`. Both take one channel, and look at two earlier slices.
"""
