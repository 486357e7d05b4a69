"""
The number of solutions against counts
======================================

The paper finds that about 10⁷ counts leave the fewest solutions, and that more bring nothing but a better
field strength. We agree for plasma taken from the grid, as the paper's is. For any other plasma more counts
do help; see :doc:`/counts`.
"""

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
from astropy.coordinates import SkyCoord
from sunpy.coordinates import Helioprojective
from sunpy.map import make_fitswcs_header

import sunpy_cledb as cledb

# %%
# Each column of the image holds one random entry of the grid, within 1 R☉ of the plane of the sky and
# 0.6 dex of the typical density. Each row has its own counts. The pixels are so small that all lie
# 1.18 R☉ from Sun centre, on the west limb.
counts = np.logspace(5, 10, 11)
shape = (counts.size, 60)
frame = Helioprojective(observer="earth", obstime="2022-03-20")
place = SkyCoord(1136.8504 * u.arcsec, 0 * u.arcsec, frame=frame)
header = make_fitswcs_header(shape, place, scale=[1e-5, 1e-5] * u.arcsec / u.pix)

rng = np.random.default_rng(1)
grid = cledb.Grid()
depth = rng.choice(grid.los_depth.value[30:70], shape[1])
radius = np.hypot(1.18, depth)
typical = 3e8 * np.exp((1 - radius) / 0.0718) + 3.6e6 * radius**-1.5 + 1.55e8 * radius**-6
phi, theta = (rng.choice(axis.to_value(u.rad), shape[1]) for axis in (grid.phi, grid.theta))
cubes = cledb.synthesize(
    header,
    density=typical * rng.choice(grid.density.value[5:10], shape[1]) / u.cm**3,
    los_depth=depth * u.R_sun,
    b_los=np.sin(theta) * np.cos(phi) * 6 * u.G,
    b_west=np.sin(theta) * np.sin(phi) * 6 * u.G,
    b_north=np.cos(theta) * 6 * u.G,
    counts=counts[:, None],
    seed=rng,
)
result = cledb.invert(cledb.Observation(cubes), method="grid", chi2_limit=3 * 1.4, n_solutions=2)

# %%
# The median falls to one mirror pair at 10⁷ counts. But from there on about half of the pixels have no
# solution at all, which the paper does not report. Five noisy ratios enter the χ² of the true entry, and
# nothing is left to adjust, so noise alone takes it past 4.2 half of the time. Failing this test does not
# show that a model is wrong.
number = np.where(result.count.data > 0, result.count.data, np.nan)
low, median, high = np.nanpercentile(number, [16, 50, 84], axis=1, method="nearest")
print("counts  median number  only the twins  none")
for row, photons in enumerate(counts):
    twins, none = np.mean(number[row] == 2), np.mean(np.isnan(number[row]))
    print(f"{photons:6.0e} {median[row]:14.0f} {twins:15.0%} {none:5.0%}")

figure, axes = plt.subplots(layout="constrained")
axes.fill_between(counts, low, high, alpha=0.25, label="68 % of the plasmas")
axes.loglog(counts, median, "o-", label="median")
axes.axhline(2, color="k", linestyle=":", label="a solution and its mirror twin")
axes.axvline(1e7, color="C1", linestyle="--", label="enough, by the paper")
axes.set(xlabel="Counts in Fe XIII 1074", ylabel="Solutions with reduced χ² < 1.4, where there are any")
axes.legend()
plt.show()
