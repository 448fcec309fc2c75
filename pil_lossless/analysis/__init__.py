"""Prediction errors and their entropy, for those who study lossless methods."""

from pil_lossless.analysis.errors import PREDICTORS, entropy, residuals

__all__ = ["PREDICTORS", "entropy", "residuals"]
