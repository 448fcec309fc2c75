"""Prediction errors, entropies and figures, for those who study lossless methods."""

from pil_lossless.analysis.errors import PREDICTORS, entropy, residuals
from pil_lossless.analysis.figures import plot_analysis, plot_comparison
from pil_lossless.analysis.thesis import (
    difference_image,
    dwa_share,
    entropies,
    proximity_map,
    winners,
)

__all__ = [
    "PREDICTORS",
    "difference_image",
    "dwa_share",
    "entropies",
    "entropy",
    "plot_analysis",
    "plot_comparison",
    "proximity_map",
    "residuals",
    "winners",
]
