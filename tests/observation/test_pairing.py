import astropy.units as u
import numpy as np
import pytest
import sunpy.map
from ndcube import NDCube
from scipy import ndimage

from sunpy_cledb import CledbError, CledbWarning, Flag, Observation
from sunpy_cledb.observation import blocks_of
from tests.helpers.cubes import (
    FIRST,
    SECOND,
    SHAPE,
    arcseconds,
    cube,
    measure,
    radial_stokes,
    sky,
    spectral_cube,
    wcs_of,
)


def paired(first, second, **options):
    with pytest.warns(CledbWarning, match="differ in pointing"):
        return Observation([second, first], **options)


def wide_pair(**changes):
    """A strip as long as UCoMP's images are wide."""
    shape = (4, 1280)
    keys = sky(shape, 2.944, (0.0, 1100.0), roll=0)
    return [cube(FIRST, keys, shape), cube(SECOND, keys | changes, shape)]


def test_an_instruments_own_change_of_scale_is_mended_without_a_warning():
    observation = Observation(wide_pair(CDELT1=2.943, CDELT2=2.943))
    (note,) = observation.assumptions
    assert "plate scales differ by 0.034 %" in note
    expected = Observation(wide_pair()).stokes[SECOND].data[0]
    np.testing.assert_allclose(observation.stokes[SECOND].data[0, :, 1:-1], expected[:, 1:-1], 1e-4)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"CDELT1": 2.9, "CDELT2": 2.9}, r"grid: their plate scales differ by 1.5 % \([^;]*The first"),
        ({"CDELT1": 2.943, "CRVAL1": 2.0}, "centres are 2.00″ apart; their plate scales differ by 0.034 %"),
        ({"PC1_2": -1e-3, "PC2_1": 1e-3}, "grid: their axes are turned by 0.0573°. The first"),
    ],
)
def test_the_warning_says_how_the_grids_differ(changes, cause):
    with pytest.warns(CledbWarning, match=cause):
        Observation(wide_pair(**changes))


def test_whole_pixel_offsets_are_copied_with_their_errors_and_masks():
    mask = np.zeros(SHAPE, bool)
    mask[5, 5] = True
    observation = paired(cube(), cube(SECOND, sky(CRPIX1=8.5 + 3, CRPIX2=6.5 - 2), mask=mask))
    missing = np.ones(SHAPE, bool)
    missing[2:, :-3] = False
    missing[7, 2] = True
    stokes = observation.stokes[SECOND]
    np.testing.assert_array_equal(measure(observation).flags == Flag.NO_DATA, missing)
    np.testing.assert_allclose(stokes.data[:, ~missing], cube(SECOND).data[:, ~missing], 1e-10)
    assert (stokes.uncertainty.array[:, ~missing] == 1e-4).all()
    assert "28.84″ apart" in observation.assumptions[0]


@pytest.mark.parametrize(
    ("shape", "changes"),
    [
        ((20, 24), {"centre": (903.0, 745.0)}),
        ((24, 24), {"roll": -35.0}),
        ((16, 12), {"roll": 110.0}),
        ((12, 16), {"PC1_1": -sky()["PC1_1"], "PC2_1": -sky()["PC2_1"]}),
        ((80, 80), {"scale": 2.3}),
        ((12, 14), {"scale": 13.0}),
        ((20, 24), {"CTYPE1": "HPLN-ARC", "CTYPE2": "HPLT-ARC", "centre": (903.0, 745.0)}),
    ],
)
def test_any_grid_is_placed_by_its_wcs(shape, changes):
    observation = paired(cube(), cube(SECOND, sky(shape, **changes), shape))
    np.testing.assert_allclose(observation.stokes[SECOND].data, cube(SECOND).data, 1e-3, 1e-6)
    np.testing.assert_array_equal(observation.stokes[FIRST].data, cube().data)


def test_pixels_on_the_very_edge_of_the_other_image_are_all_kept():
    shape = (40, 50)
    observation = paired(cube(shape=shape), cube(SECOND, sky(shape, scale=4.0), shape))
    expected = np.zeros(shape, bool)
    expected[10:30, 12:38] = True
    np.testing.assert_array_equal(np.isfinite(observation.stokes[SECOND].data[0]), expected)


def test_a_masked_pixel_spoils_only_those_that_it_enters():
    mask = np.zeros(SHAPE, bool)
    mask[5, 5] = True
    flags = measure(paired(cube(), cube(SECOND, sky(CRPIX1=8.8), mask=mask))).flags
    assert np.argwhere(flags).tolist() == [[5, 4], [5, 5]]


@pytest.mark.parametrize("factor", [1, 2, 5])
@pytest.mark.parametrize(
    ("scale", "roll", "tolerance"), [(1.0, 20.0, 0.03), (1.0, 50.0, 0.06), (0.45, 20.0, 0.06)]
)
def test_errors_are_true_after_interpolation_and_binning(scale, roll, tolerance, factor):
    size = int(240 / scale)
    noise = np.random.default_rng(0).normal(1, 0.01, (4, size, size))
    second = cube(SECOND, sky((size, size), scale, (1200.4, 0.3), roll), data=noise, error=0.01)
    observation = paired(cube(keys=sky((160, 160), 1.0, (1200.0, 0.0)), shape=(160, 160)), second)
    stokes = observation.rebin(factor).stokes[SECOND]
    assert np.std((stokes.data - 1) / stokes.uncertainty.array) == pytest.approx(1, abs=tolerance)


def test_blocks_and_slices_of_a_rolled_line_match_the_whole():
    shape = (8, 900)
    second = cube(SECOND, sky((700, 700), 0.3, roll=65.0), (700, 700))
    observation = paired(cube(keys=sky(shape, 0.3), shape=shape), second)
    whole = measure(observation).values
    np.testing.assert_allclose(whole[1, 0], 0.3 * whole[0, 0], 1e-6)
    np.testing.assert_allclose(measure(observation[2:][1:4, 500:520]).values, whole[..., 3:6, 500:520], 1e-9)


def test_spectra_are_placed_before_they_are_fitted():
    second = spectral_cube(SECOND, sky((20, 24), centre=(903.0, 745.0)), (20, 24))
    np.testing.assert_allclose(
        paired(spectral_cube(), second).stokes[SECOND].data, cube(SECOND).data, 2e-3, 1e-6
    )


def test_slits_pair_along_their_length():
    first, second = (cube(x, sky((16, 1), CRPIX2=at), (16, 1)) for x, at in ((FIRST, 8.0), (SECOND, 8.4)))
    np.testing.assert_allclose(
        paired(first, second).stokes[SECOND].data[0, :-1], 0.3 * first.data[0, :-1], 1e-4
    )


def test_a_negligible_offset_is_left_alone():
    second = cube(SECOND, sky(centre=(900.01, 750.0)))
    np.testing.assert_array_equal(Observation([cube(), second]).stokes[SECOND].data, second.data)


def test_fields_that_do_not_overlap_are_refused():
    with pytest.raises(CledbError, match=r"Fe XIII 1079 and Fe XIII 1074.*do not overlap"):
        Observation([cube(), cube(SECOND, sky(centre=(-900.0, 750.0)))])


def test_lines_far_apart_in_time_or_place_are_warned_of():
    assert not Observation([cube(), cube(SECOND, sky(date="2024-07-04T19:08:00"))]).assumptions
    with pytest.warns(CledbWarning, match=r"5\.0 hours apart"):
        Observation([cube(), cube(SECOND, sky(date="2024-07-04T14:00:00"))])
    with pytest.warns(CledbWarning, match="different observers"):
        Observation([cube(), cube(SECOND, sky(HGLN_OBS=30.0))])


def structured(line, error=(0.0, 0.0), seed=0):
    """Loops on a steep gradient behind an occulter. ``error`` is that of the stated pointing, in pixels."""
    shape = (120, 120)
    x, y = arcseconds(sky(shape, 3.0, CRPIX2=60.5 + error[0], CRPIX1=60.5 + error[1]), shape)
    texture = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(300, 300)), 3)
    loops = np.exp(2 * ndimage.map_coordinates(texture, [(y - 300) / 3, (x - 450) / 3]))
    data = radial_stokes(sky(shape, 3.0), shape, line)
    data *= loops * np.exp(-(np.hypot(x, y) - 1100) / (100 if line == FIRST else 70)) / data[0]
    data[0] *= np.random.default_rng(len(line) + ord(line[-1])).normal(1, 0.01, shape)
    return cube(line, sky(shape, 3.0), data=data, mask=np.hypot(*np.indices(shape)) < 40)


@pytest.mark.parametrize("error", [(2.3, -4.6), (-0.4, 0.25), (0.0, 11.0)])
def test_the_offset_is_refined_from_the_images(error):
    observation = Observation([structured(FIRST), structured(SECOND, error)], refine_pointing=True)
    words = observation.assumptions[0].split()
    assert (float(words[-3]), float(words[-8])) == pytest.approx(np.negative(error), abs=0.05)
    ratio = observation.stokes[SECOND].data[0] / structured(SECOND).data[0]
    assert np.nanstd(ratio[1:-1, 1:-1]) < 0.02


def test_unrelated_images_are_not_moved():
    second = structured(SECOND, seed=1)
    with pytest.warns(CledbWarning, match="could not be refined"):
        observation = Observation([structured(FIRST), second], refine_pointing=True)
    np.testing.assert_array_equal(observation.stokes[SECOND].data[:, 50:], second.data[:, 50:])


def test_other_images_are_put_on_the_grid():
    observation = Observation(cube())
    keys = sky((60, 60), 5.0, roll=-10.0)
    x = arcseconds(keys, (60, 60))[0]
    expected = arcseconds(sky(), SHAPE)[0] * u.G
    for image in (sunpy.map.Map(x, keys | {"BUNIT": "G"}), NDCube(x * u.G, wcs_of(keys)), expected):
        assert u.allclose(blocks_of(observation).align(image, "b"), expected, 1e-7)
    assert (blocks_of(observation).align(3 * u.G, "b") == np.full(SHAPE, 3) * u.G).all()
    assert blocks_of(observation[:, 2]).align(np.arange(12) * u.G, "b").shape == (12, 1)
    assert np.isnan(blocks_of(observation).align(np.ma.masked_less(expected.value, 900), "b")).sum() == 96


def test_images_that_cannot_be_placed():
    observation = Observation(cube())
    far = NDCube(np.ones(SHAPE), wcs_of(sky(centre=(0.0, 0.0))))
    for image, message in ((np.ones((3, 3)) * u.G, "shape"), (far, "overlap"), (cube(), "Stokes")):
        with pytest.raises(CledbError, match=f"The field.*{message}"):
            blocks_of(observation).align(image, "The field")
    with pytest.raises(TypeError, match="The field"):
        blocks_of(observation).align("strong", "The field")
