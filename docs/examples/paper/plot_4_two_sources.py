"""
Two sources on one line of sight
================================

The paper sums the light of two equally bright sources and inverts it as one. It finds that the depth is
erratic, that the density rises with the sources' mean, and that χ² grows with their separation and so gives
the second source away. We agree on the first two for the grid, but not on the last.
"""

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
from astropy.coordinates import SkyCoord
from sunpy.coordinates import Helioprojective
from sunpy.map import make_fitswcs_header

import sunpy_cledb as cledb

# %%
# One source stays at a depth of −2 R☉. The other takes ten places from there to the plane of the sky, one
# for each column. The paper's text names no densities or field. We take its typical density and nearly the
# field of its table of solutions, so that each source alone is an entry of the grid. The rows have the
# paper's counts, and 10⁹. No noise is added, so χ² is all misfit.
counts = np.array([3e6, 1e9])
moving = cledb.Grid().los_depth.value[np.linspace(10, 49, 10).astype(int)]
phi, theta = np.radians([105, 71])
field = np.array([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)]) * 6.3 * u.G
frame = Helioprojective(observer="earth", obstime="2022-03-20")
place = SkyCoord(1136.8504 * u.arcsec, 0 * u.arcsec, frame=frame)
header = make_fitswcs_header((2, 10), place, scale=[1e-5, 1e-5] * u.arcsec / u.pix)
depth = np.array([np.full(10, moving[0]), moving])[:, None]  # (source, row, column)
radius = np.hypot(1.18, depth)
density = 3e8 * np.exp((1 - radius) / 0.0718) + 3.6e6 * radius**-1.5 + 1.55e8 * radius**-6


def observe(source=slice(None), **options):
    plasma = {"density": density[source] / u.cm**3, "los_depth": depth[source] * u.R_sun}
    return cledb.synthesize(header, **plasma, b_los=field[0], b_west=field[1], b_north=field[2], **options)


# Path lengths make the two equally bright in Fe XIII 1074.
brightness = np.array([observe(source)[0].data[0] for source in (0, 1)])
cubes = observe(path_length=0.1 * u.R_sun * brightness[0] / brightness, counts=counts[:, None], noise=False)
observation = cledb.Observation(cubes)
grid = cledb.invert(observation, method="grid")
posterior = cledb.invert(observation, prior=cledb.priors.FlatDepth())

# %%
# The grid's χ² is zero where the sources coincide and larger elsewhere, but it does not grow steadily. Its
# depth jumps about, and its density rises on the whole. The posterior's depth and density move smoothly,
# and at 10⁹ counts lie between those of the two sources.
figure, panels = plt.subplots(3, 2, figsize=(9, 8), sharex=True, sharey="row", layout="constrained")
for row, (top, middle, bottom) in enumerate(panels.T):
    top.set_title(["3 × 10⁶ counts", "10⁹ counts"][row])
    top.plot(moving, grid.solutions["reduced_chi2"].data[0, row], "C0s")
    top.plot(moving, posterior.solutions["reduced_chi2"].data[0, row], "C1o")
    top.axhline(1.4, color="C3", linewidth=1, label="the paper's test")
    for axes, key, quantile, sources in [
        (middle, "los_depth", "los_distance", abs(depth)),
        (bottom, "density", "density", density),
    ]:
        low, median, high = posterior.quantiles[quantile].data[1:4, row]
        axes.plot(moving, sources[0, 0], "k:", label="fixed source")
        axes.plot(moving, sources[1, 0], "k--", label="moving source")
        axes.plot(moving, abs(grid.solutions[key].data[0, row]), "C0s", label="best of the grid")
        axes.errorbar(moving, median, [median - low, high - median], fmt="C1o", label="posterior, 68 %")
    bottom.set(xlabel="Depth of the moving source [R☉]", yscale="log")
panels[0, 0].set_yscale("symlog", linthresh=0.1)
panels[0, 0].set(ylabel="Least reduced χ²", ylim=(-0.04, 1e4))
panels[1, 0].set(ylabel="|Depth| [R☉]")
panels[2, 0].set(ylabel="Density [cm⁻³]")
panels[0, 0].legend(loc="upper left")
figure.legend(*bottom.get_legend_handles_labels(), loc="outside upper center", ncols=4)
plt.show()

# %%
# Off the grid, a single source fits every one of these pixels to well within the noise, even at 10⁹ counts.
# So the grid's χ² measures how far that source is from the nearest entry, not how many sources there are.
# **A good fit does not show that there is only one source.** At 10⁹ counts the intervals are narrow, about
# a place where there may be no plasma at all.
for name, result in {"grid": grid, "posterior": posterior}.items():
    for row, photons in enumerate(counts):
        chi2 = result.solutions["reduced_chi2"].data[0, row]
        poor = np.count_nonzero(result.flags.data[row] & cledb.Flag.POOR_FIT)
        print(f"{name}, {photons:.0e} counts: reduced χ² up to {chi2.max():.2f}, POOR_FIT in {poor} of 10")
