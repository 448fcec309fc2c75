"""Prediction errors, entropies and figures, for those who study lossless methods."""

from pil_lossless.analysis.errors import PREDICTORS, entropy, residuals
from pil_lossless.analysis.figures import plot_analysis, plot_comparison
from pil_lossless.analysis.thesis import (
    axis_hits,
    cumulative_edge_levels,
    difference_image,
    dwa_share,
    entropies,
    hit_counts,
    profiles,
    proximity_map,
    winners,
    wins_by_level,
)

__all__ = [
    "PREDICTORS",
    "axis_hits",
    "cumulative_edge_levels",
    "difference_image",
    "dwa_share",
    "entropies",
    "entropy",
    "hit_counts",
    "plot_analysis",
    "plot_comparison",
    "profiles",
    "proximity_map",
    "residuals",
    "winners",
    "wins_by_level",
]
