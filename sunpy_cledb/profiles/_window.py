"""Check that a range of wavelengths can hold a line."""

import numpy as np

from sunpy_cledb._exceptions import CledbError

MIN_SAMPLES = 3


def check_window(wavelengths: np.ndarray, rest: float, name: str, filename: str | None = None) -> None:
    """Raise unless ``wavelengths`` (air, nm) are enough for a fit and lie on both sides of ``rest``."""
    where = f"{filename}: the" if filename else "The"
    count = np.unique(wavelengths).size
    if count < MIN_SAMPLES:
        raise CledbError(
            f"{where} spectrum of {name} has {count} distinct wavelengths, and a profile needs "
            f"{MIN_SAMPLES}. Give more tunings, or line-integrated data with no spectral axis."
        )
    low, high = np.min(wavelengths), np.max(wavelengths)
    if not low <= rest <= high:
        raise CledbError(
            f"{where} spectral window runs from {low:.3f} to {high:.3f} nm in air, which does not hold "
            f"{name} at {rest:.3f} nm. Check the line's name, the wavelength unit, and whether the "
            "wavelengths are in air or vacuum."
        )
