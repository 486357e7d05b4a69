"""
From files to Maps
==================

Read one FITS file for each Fe XIII line, invert them, and carry on with sunpy Maps.
The files of UCoMP, CoMP and DKIST go through the same calls.
"""

import tempfile
from pathlib import Path

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
import sunpy.map
from astropy.coordinates import SkyCoord
from astropy.io import fits
from matplotlib.colors import LogNorm
from sunpy.coordinates import Helioprojective

import sunpy_cledb as cledb

# %%
# Stand-in data
# -------------
# Real files are large, so this example makes its own. The corona is a dipole that leans toward
# the observer, with a streamer on the west limb.

centre = SkyCoord(
    1130 * u.arcsec, 0 * u.arcsec, frame=Helioprojective(observer="earth", obstime="2024-04-08T18:00")
)
shape = (96, 48)
view = sunpy.map.Map(
    np.zeros(shape), sunpy.map.make_fitswcs_header(shape, centre, scale=[10, 10] * u.arcsec / u.pix)
)
sky = sunpy.map.all_coordinates_from_map(view)
west, north = ((angle / view.rsun_obs).to_value(u.one) for angle in (sky.Tx, sky.Ty))

position = np.stack([np.full(shape, 0.1), west, north])  # toward the observer, west, north
radius = np.linalg.norm(position, axis=0)
moment = np.reshape([12.0, 0.0, 16.0], (3, 1, 1))
b_los, b_west, b_north = (3 * position * (moment * position).sum(axis=0) / radius**2 - moment) / radius**3
density = 3e8 * radius**-9 * (1 + 2 * np.exp(-((north / 0.12) ** 2))) / u.cm**3

cubes = cledb.synthesize(
    view,
    density=density,
    los_depth=position[0] * u.R_sun,
    b_los=b_los * u.G,
    b_west=b_west * u.G,
    b_north=b_north * u.G,
    fwhm=0.16 * u.nm,
    counts=1e10,
    seed=1,
)

# %%
# Plain Stokes FITS is easy to write from any pipeline: the cube with its WCS, a few keywords,
# the errors, and the line's width.

scratch = tempfile.TemporaryDirectory()
files = [Path(scratch.name, f"corona_{name}.fits") for name in (1074, 1079)]
for path, cube, wavelength in zip(files, cubes, (1074.7, 1079.8), strict=True):
    header = cube.wcs.to_header()
    header["WAVELNTH"], header["WAVEUNIT"] = wavelength, -9
    header["BUNIT"] = cube.unit.to_string("fits")
    header["POLCCONV"] = "(+HPLT,-HPLN,+HPRZ)"
    errors = fits.ImageHDU(cube.uncertainty.array, name="ERROR")
    widths = fits.ImageHDU(np.full(shape, 0.16), fits.Header({"BUNIT": "nm"}), name="FWHM")
    fits.HDUList([fits.PrimaryHDU(cube.data, header), errors, widths]).writeto(path)

# %%
# Read and invert
# ---------------

observation = cledb.read(*files)
result = cledb.invert(observation)
scratch.cleanup()
print(observation)

# %%
# Maps
# ----
# Each quantity becomes a Map with its unit and the observation's coordinates. These are the medians
# of the posterior.

density_map = result.to_map("density", quantile=50)
field_map = result.to_map("b_los", quantile=50)
styles = {
    "Electron density": (density_map, {"cmap": "magma", "norm": LogNorm()}),
    "Field toward the observer": (field_map, {"cmap": "Blues_r"}),
}

figure = plt.figure(figsize=(10, 6.5), layout="constrained")
for column, (title, (image, style)) in enumerate(styles.items(), start=1):
    axes = figure.add_subplot(1, 2, column, projection=image)
    figure.colorbar(image.plot(axes=axes, title=title, **style), label=f"{image.unit:latex_inline}")
    image.draw_limb(axes=axes, color="black")

# %%
# The rest of sunpy works on them. Here the density and its 95 % interval are sampled across the
# streamer, at 1.15 solar radii.

angles = np.linspace(-22, 22, 45) * u.deg
arc = SkyCoord(
    *(1.15 * view.rsun_obs * np.array([np.cos(angles), np.sin(angles)])), frame=density_map.coordinate_frame
)
low, median, high = (
    sunpy.map.sample_at_coords(result.to_map("density", quantile=level), arc).value
    for level in (2.5, 50, 97.5)
)
truth = sunpy.map.sample_at_coords(sunpy.map.Map(density.value, view.meta), arc)

figure, axes = plt.subplots(figsize=(7, 3.5), layout="constrained")
axes.fill_between(angles.value, low, high, alpha=0.3, label="95 % interval")
axes.plot(angles.value, median, label="median")
axes.plot(angles.value, truth, "k:", label="truth")
axes.set(xlabel="Angle from solar west toward north [deg]", ylabel="Electron density [cm$^{-3}$]")
axes.legend()
plt.show()
