"""
The grid against the posterior
==============================

The paper's tests of noise take their plasma from its grid. Real plasma lies between the entries. There the
grid misses the depth by half a solar radius however many counts there are, while the posterior improves
with them.
"""

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
from astropy.coordinates import SkyCoord
from sunpy.coordinates import Helioprojective
from sunpy.map import make_fitswcs_header

import sunpy_cledb as cledb

# %%
# Draw 1,000 plasmas at 1.18 R☉ from Sun centre, with any direction of the field, a depth within 2.5 R☉ and a
# density within 1 dex of the typical. Each row observes them all with its own counts. The posterior is given
# the paper's flat prior on the depth, so it knows no more than the grid.
counts = np.array([6e6, 6e7, 1e9, 1e11])
size = 1000
frame = Helioprojective(observer="earth", obstime="2022-03-20")
place = SkyCoord(1136.8504 * u.arcsec, 0 * u.arcsec, frame=frame)
header = make_fitswcs_header((counts.size, size), place, scale=[1e-5, 1e-5] * u.arcsec / u.pix)

rng = np.random.default_rng(1)
depth = rng.uniform(-2.5, 2.5, size)
radius = np.hypot(1.18, depth)
typical = 3e8 * np.exp((1 - radius) / 0.0718) + 3.6e6 * radius**-1.5 + 1.55e8 * radius**-6
density = typical * 10 ** rng.uniform(-1, 1, size)
b_los, b_west, b_north = rng.normal(0, 5, (3, size)) * u.G
cubes = cledb.synthesize(
    header,
    density=density / u.cm**3,
    los_depth=depth * u.R_sun,
    b_los=b_los,
    b_west=b_west,
    b_north=b_north,
    counts=counts[:, None],
    seed=rng,
)
observation = cledb.Observation(cubes)
grid = cledb.invert(observation, method="grid", n_solutions=2)
posterior = cledb.invert(observation, prior=cledb.priors.FlatDepth())

# %%
# The grid's densities are 0.29 dex apart, far more than the noise allows, so it picks whichever depth has a
# node at the right line ratio. The better the data, the fewer pixels pass the paper's test. The posterior's
# errors shrink, and its 68 % interval holds the truth about as often as it should.
distance = posterior.quantiles["los_distance"].data
found = {
    "grid": (grid, abs(grid.solutions["los_depth"].data[0]), grid.solutions["density"].data[0]),
    "posterior": (posterior, distance[2], posterior.quantiles["density"].data[2]),
}


def show(label, values, style):
    print(f"{label:44}", *(f"{value:7{style}}" for value in values))


show("counts", counts, ".0e")
for name, (result, its_distance, its_density) in found.items():
    passed = result.solutions["reduced_chi2"].data[0] < 1.4
    depth_error, density_error = abs(its_distance - abs(depth)), abs(np.log10(its_density / density))
    show(f"{name}: reduced χ² < 1.4", passed.mean(axis=1), ".1%")
    show(f"{name}: median error of |depth| [R☉]", np.median(depth_error, axis=1), ".3f")
    show(f"{name}: median error of density [dex]", np.median(density_error, axis=1), ".3f")
held = (distance[1] <= abs(depth)) & (abs(depth) <= distance[3])
show("posterior: |depth| in its 68 % interval", held.mean(axis=1), ".1%")

# %%
# Each dot is a plasma: the best entry of the grid above, and the median of the posterior below.
figure, panels = plt.subplots(2, 4, figsize=(11, 6.4), sharex=True, sharey=True, layout="constrained")
for row, (name, (_, its_distance, _)) in zip(panels, found.items(), strict=True):
    for axes, photons, values in zip(row, counts, its_distance, strict=True):
        axes.plot(abs(depth), values, ".", markersize=2)
        axes.axline((0, 0), slope=1, color="k", linewidth=0.6)
        axes.set(title=f"{name}, {photons:.0e} counts", aspect="equal")
figure.supxlabel("True |depth| [R☉]")
figure.supylabel("Inferred |depth| [R☉]")
plt.show()
