"""Headers, WCS, and where pixels, polarization and solutions lie on the sky and in space."""

from sunpy_cledb._coordinates._axis_keywords import linear_axis, spectral_axis, wcs_from_keywords
from sunpy_cledb._coordinates._dates import observation_time, set_time
from sunpy_cledb._coordinates._headers import Assume, Keywords, ignore, keywords, number, unit_name
from sunpy_cledb._coordinates._polarization_frame import (
    FRAME_SAMPLE,
    SPECTRAL_FRAME_SAMPLE,
    PolarizationFrame,
    frame_warning,
)
from sunpy_cledb._coordinates._positions import HELIOGRAPHIC, SightLines
from sunpy_cledb._coordinates._sky import (
    SOLAR_RADIUS,
    pixel_size,
    regridded_wcs,
    sky_direction,
    sky_geometry,
    sky_pixels,
    tangent_basis,
    unit_vector,
)
from sunpy_cledb._coordinates._wcs import (
    as_header_means,
    celestial_wcs,
    check_solar,
    is_map,
    limb_wcs,
    map_wcs,
    not_solar,
)
from sunpy_cledb._coordinates._wrappers import (
    AnyWCS,
    fits_parts,
    fits_type,
    slicing_of,
    unsliced,
    with_fits_wcs,
)
