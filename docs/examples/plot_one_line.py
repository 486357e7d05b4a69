"""
The field from one line
=======================

One line gives two answers for the field along the line of sight, one for each sign of the atomic
alignment. Here both are set against the truth, for a tilted dipole.
"""

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
from astropy.wcs import WCS

import sunpy_cledb as cledb

# %%
# Observe Fe XIII 1074 from the plane of the sky. Vectors are (toward the observer, west, north).
wcs = WCS(
    {
        "NAXIS1": 150, "CTYPE1": "HPLN-TAN", "CUNIT1": "arcsec", "CDELT1": 20, "CRPIX1": 75.5,
        "NAXIS2": 150, "CTYPE2": "HPLT-TAN", "CUNIT2": "arcsec", "CDELT2": 20, "CRPIX2": 75.5,
        "DATE-OBS": "2024-04-08T18:00:00", "MJD-OBS": 60408.75,
        "DSUN_OBS": 1.5e11, "HGLN_OBS": 0, "HGLT_OBS": -6,
    }
)  # fmt: skip
north, west = (np.indices((150, 150)) - 74.5) * 20 / 956.7
radius = np.hypot(west, north)
radius[(radius < 1.04) | (radius > 1.55)] = np.nan
vertical = np.array([0 * west, west, north]) / radius
moment = np.reshape([-4, 2, 8], (3, 1, 1))
b_los, b_west, b_north = (3 * (moment * vertical).sum(axis=0) * vertical - moment) / radius**3 * u.G
cubes = cledb.synthesize(
    wcs,
    density=2e8 * radius**-9 / u.cm**3,
    los_depth=0 * u.R_sun,
    b_los=b_los,
    b_west=b_west,
    b_north=b_north,
    lines=["Fe XIII 1074"],
    counts=1e12,
    seed=1,
)

observation = cledb.Observation(cubes)
field = cledb.line_of_sight_field(observation)["Fe XIII 1074"]

# %%
# The first answer is right over the poles, where the field is near the vertical, and the second is
# right at the equator. The magnetograph formula is right only at the Van Vleck angle between them.
figure, panels = plt.subplots(
    2, 2, figsize=(9, 7.5), layout="constrained", subplot_kw={"projection": observation.wcs}
)
first = panels[0, 0]
figure.colorbar(first.imshow(field["b_los"].data[0], cmap="viridis"), label="G")
first.set_title("Line-of-sight field, first answer")
answers = {
    "magnetograph value": field["b_magnetograph"].data,
    "first answer": field["b_los"].data[0],
    "second answer": field["b_los"].data[1],
}
colours = plt.colormaps["RdBu_r"].with_extremes(bad="0.7")
for axes, (name, values) in zip(panels.flat[1:], answers.items(), strict=True):
    image = axes.imshow(100 * (values / b_los.value - 1), cmap=colours, clim=(-50, 50))
    figure.colorbar(image, label="%")
    axes.set_title(f"Error of {name}")
for axes in panels.flat:
    axes.set(xlabel="Solar x", ylabel="Solar y")
plt.show()
