"""Estimate what each whole line of sight holds, with a model fitted to random coronas."""

from sunpy_cledb.sightline._estimator import SightLineEstimator, has_sight_line, sight_line

__all__ = ["sight_line"]
