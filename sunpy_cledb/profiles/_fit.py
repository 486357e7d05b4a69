"""Fit the lines of a block of pixels."""

from collections.abc import Sequence

from sunpy_cledb.profiles._types import FitSettings, Profile, Spectra


def fit_profiles(spectra: Sequence[Spectra], settings: FitSettings) -> list[Profile]:
    """Measure each line. All must hold the same pixels, since lines of one ion share components."""
    raise NotImplementedError
