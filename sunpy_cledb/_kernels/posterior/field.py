"""The field's strength and sign, from V and from what the user knows."""

import math

from sunpy_cledb._kernels.compile import inlined
from sunpy_cledb._kernels.lane_math import exp
from sunpy_cledb._kernels.lanes import Lanes, maximum, spread, sqrt, where
from sunpy_cledb._kernels.posterior.records import NO_WEIGHT, Pixel

_HALF_LN10 = math.log(10) / 2
#: A B_los whose weight is under this, in G⁻², was not measured.
UNMEASURED = 100 * NO_WEIGHT


@inlined
def knows_strength(pixel: Pixel) -> bool:
    """Say whether the user has given more than the line-of-sight component."""
    return pixel.b_weight > 0 or pixel.wave_weight > 0


@inlined
def _known_strength(pixel: Pixel, density: Lanes, sine: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Return B and its weight from |B| and waves alone, and the waves' field for 1 G in the sky plane."""
    wave_scale = exp(-_HALF_LN10 * density)
    per_gauss = maximum(abs(sine), 1e-4) * wave_scale
    weight = pixel.b_weight + pixel.wave_weight * per_gauss * per_gauss + NO_WEIGHT
    b = (pixel.b_weight * pixel.b + pixel.wave_weight * per_gauss * pixel.wave_field) / weight
    return b, weight, wave_scale


@inlined
def strength_rows(
    pixel: Pixel, density: Lanes, sine: Lanes, cosine: Lanes, b_los: Lanes, b_los_weight: Lanes
) -> tuple[tuple[tuple[Lanes, ...], ...], Lanes]:
    """
    Return what B_los, |B| and the wave speed together say of the other unknowns, with B integrated out.

    Each row has derivatives by azimuth, log density and inclination, a residual and a weight.
    The factor returned with them normalises the rows, and counts the less likely sign of the field.
    """
    zero = spread(0.0)
    if not knows_strength(pixel):
        nothing = (zero, zero, zero, zero, zero)
        return (nothing, nothing, nothing), spread(1.0)
    known, known_weight, wave_scale = _known_strength(pixel, density, sine)
    along, along_i = abs(cosine), where(cosine > 0, -sine, sine)
    wave, wave_i = abs(sine) * wave_scale, where(sine > 0, cosine, -cosine) * wave_scale
    wave_n = -_HALF_LN10 * wave
    weight = known_weight + b_los_weight * along * along
    b = (known_weight * known + b_los_weight * along * abs(b_los)) / weight
    # B refits itself as the others change, which takes this much out of each derivative.
    refit_n = pixel.wave_weight * wave * wave_n / weight
    refit_i = (pixel.wave_weight * wave * wave_i + b_los_weight * along * along_i) / weight
    rows = (
        (zero, -b * refit_n, -b * refit_i, pixel.b - b, zero + pixel.b_weight),
        (zero, -b * along * refit_n, b * (along_i - along * refit_i), abs(b_los) - b * along, b_los_weight),
        (
            zero,
            b * (wave_n - wave * refit_n),
            b * (wave_i - wave * refit_i),
            pixel.wave_field - b * wave,
            zero + pixel.wave_weight,
        ),
    )
    other_sign = exp(-abs(log_odds_toward(pixel, density, sine, cosine, b_los, b_los_weight)))
    return rows, sqrt(known_weight / weight) * (1 + other_sign)


@inlined
def log_odds_toward(
    pixel: Pixel, density: Lanes, sine: Lanes, cosine: Lanes, b_los: Lanes, b_los_weight: Lanes
) -> Lanes:
    """Return the log odds that the field points toward the observer, given that `knows_strength`."""
    b, weight, _ = _known_strength(pixel, density, sine)
    return 2 * b_los * b * abs(cosine) * b_los_weight * weight / (weight + b_los_weight * cosine * cosine)


@inlined
def strength(
    pixel: Pixel, density: Lanes, sine: Lanes, cosine: Lanes, along: Lanes, b_los_weight: Lanes
) -> tuple[Lanes, Lanes]:
    """Return B and its error, given that `knows_strength`. ``along`` is B_los times the field's sign."""
    known, known_weight, _ = _known_strength(pixel, density, sine)
    weight = known_weight + b_los_weight * cosine * cosine
    return (known_weight * known + b_los_weight * abs(cosine) * along) / weight, 1 / sqrt(weight)
