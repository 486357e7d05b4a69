import gzip
import pickle

import astropy.units as u
import numpy as np
import pytest
import sunpy.map
from astropy.io import fits
from astropy.wcs import WCS
from hypothesis import given
from hypothesis import strategies as st
from sunpy.util.exceptions import SunpyUserWarning

from sunpy_cledb import CledbError, CledbWarning, Flag, Line, Observation, read
from sunpy_cledb.observation import blocks_of
from sunpy_cledb.readers import _stokes_fits as _plain
from sunpy_cledb.readers._sections import FitsArray
from sunpy_cledb.readers._stokes_fits import read_cube, recognises, write_cube
from tests.helpers.cubes import (
    DATE,
    FIRST,
    REST,
    SHAPE,
    WIDTH,
    arcseconds,
    assert_same,
    axis,
    changed,
    cube,
    measure,
    meta_of,
    profiles,
    sky,
    spectral_cube,
)


@pytest.fixture(params=["loaded", "lazy"], autouse=True)
def _both_ways_of_reading(request, monkeypatch):
    if request.param == "lazy":
        monkeypatch.setattr(_plain, "LARGEST_LOADED", 0)


def hdus(**changes):
    keys = sky() | axis(3, "STOKES") | meta_of(FWHM=None) | {"BUNIT": "erg cm-2 s-1 sr-1"} | changes
    return [
        fits.PrimaryHDU(cube().data, fits.Header({k: v for k, v in keys.items() if v is not None})),
        fits.ImageHDU(np.full((4, *SHAPE), 1e-4), name="ERROR"),
        fits.ImageHDU(np.full(SHAPE, WIDTH), fits.Header({"BUNIT": "nm"}), name="FWHM"),
    ]


@pytest.fixture
def save(tmp_path):
    def save(parts, name="line.fits"):
        fits.HDUList(parts).writeto(tmp_path / name, overwrite=True)
        return tmp_path / name

    return save


def assert_clean(path, rtol=1e-9):
    observation = read(path)
    assert not blocks_of(observation).is_dask
    assert_same(observation, Observation(cube()), rtol)
    assert_same(pickle.loads(pickle.dumps(observation[3:7, 2:5])), Observation(cube())[3:7, 2:5], rtol)


@pytest.mark.parametrize("name", ["line.fits", "line.fits.gz", "line.fts.bz2", "λ 1074"])
def test_plain_and_packed_files(save, name):
    assert_clean(save(hdus(), name))


def test_tile_compressed_files(save):
    parts = [
        fits.CompImageHDU(x.data, x.header, name, compression_type="GZIP_2", quantize_level=0)
        for x, name in zip(hdus(), ("STOKES", "ERROR", "FWHM"), strict=True)
    ]
    assert_clean(save([fits.PrimaryHDU(), *parts]))


def test_scaled_integers_with_blanks(save):
    counts = np.rint((cube().data - 0.5) / 1e-4).astype(np.int16)
    counts[0, 2, 3] = -32768
    parts = hdus()
    parts[0].data = counts
    parts[0].header.update(BSCALE=1e-4, BZERO=0.5, BLANK=-32768)
    block = measure(read(save(parts)))
    assert np.argwhere(block.flags == Flag.NO_DATA).tolist() == [[2, 3]]
    np.testing.assert_allclose(block.values[0, :3, 3:], cube().data[:3, 3:], atol=6e-5)


@pytest.mark.parametrize(
    ("name", "value", "keys"),
    [
        ("err", 1e-4, {}),
        ("SIGMA", 1e-7, {"BUNIT": "W m-2 sr-1"}),
        ("VARIANCE", 1e-8, {}),
        ("VAR", 1e-8, {"BUNIT": "erg cm-2 s-1 sr-1"}),
        ("IVAR", 1e8, {}),
        ("UNCERT", 1e-8, {"UTYPE": "VarianceUncertainty"}),
    ],
)
def test_other_extensions_of_errors(save, name, value, keys):
    parts = hdus()
    parts[1] = fits.ImageHDU(np.full((4, *SHAPE), value), fits.Header(keys | {"EXTNAME": name}))
    assert_clean(save(parts))


def test_keywords_in_other_cases_and_spellings(save):
    changes = {
        "CTYPE3": "Stokes",
        "CUNIT1": "ARCSEC",
        "WAVELNTH": None,
        "WAVELENG": "10747",
        "WAVEUNIT": "Angstrom",
    }
    path = save(hdus(**changes, BUNIT="ergs/cm^2/s/sr", POLCCONV="(hplt, -hpln, hprz)"))
    content = path.read_bytes()
    for keyword in (b"CRVAL1  =", b"DSUN_OBS=", b"POLCCONV=", b"BUNIT   ="):
        content = content.replace(keyword, keyword.lower())
    path.write_bytes(content)
    assert_clean(path)


@pytest.mark.parametrize("shape", [SHAPE, (4, *SHAPE)])
def test_a_mask_extension(save, shape):
    mask = np.zeros(shape, np.uint8)
    mask[..., 2, 3] = 4
    flags = measure(read(save([*hdus(), fits.ImageHDU(mask, name="MASK")]))).flags
    assert np.argwhere(flags).tolist() == [[2, 3]]


def test_wavelengths_in_a_lookup_table(save):
    wavelengths = REST[FIRST] + np.sinh(np.linspace(-2, 2, 31)) / 8
    keys = axis(3, "AWAV-TAB", unit="nm") | axis(4, "STOKES") | {"PS3_0": "WCS-TAB", "PS3_1": "COORDS"}
    data = profiles(cube().data, wavelengths, REST[FIRST])
    column = fits.Column("COORDS", "31D", "nm", dim="(1,31)", array=wavelengths.reshape(1, 31, 1))
    parts = [
        fits.PrimaryHDU(data, hdus(**keys)[0].header),
        fits.ImageHDU(np.full(data.shape, 1e-3), name="ERROR"),
        fits.BinTableHDU.from_columns([column], name="WCS-TAB"),
    ]
    observation = read(save(parts))
    np.testing.assert_allclose(observation.stokes[FIRST].data, cube().data, 1e-3, 1e-6)
    wcs = WCS(parts[0].header, fits.HDUList(parts), fix=False)
    assert_same(Observation(changed(spectral_cube(count=31), data=data, wcs=wcs)), observation, 1e-6)


def uneven():
    return spectral_cube(meta={"WAVELENGTHS": (REST[FIRST] + np.sinh(np.linspace(-1, 1, 41)) / 2) * u.nm})


@pytest.mark.parametrize(
    "make",
    [
        lambda: cube(meta={"POLCANGL": 5.0, "CALERROR": 0.1}, mask=np.eye(*SHAPE, dtype=bool)),
        lambda: cube(unit=u.Unit(1e-6 * u.nm), meta={"INTENSITY": "disc"})[:3, 2:, 4],
        lambda: cube(meta={"WAVELNTH": None, "LINE": Line("Fe XI 789", "Fe XI", 789.2 * u.nm)}),
        spectral_cube,
        uneven,
    ],
)
def test_written_cubes_read_back(tmp_path, make):
    write_cube(make(), tmp_path / "line.fits")
    back, expected = read(tmp_path / "line.fits"), Observation(make())
    assert_same(back, expected, 1e-6)
    assert (blocks_of(back).units, blocks_of(back).lines) == (
        blocks_of(expected).units,
        blocks_of(expected).lines,
    )
    assert blocks_of(back).calibration_error == blocks_of(expected).calibration_error
    assert blocks_of(back).channels[0].intensity == blocks_of(expected).channels[0].intensity
    with pytest.raises(FileExistsError):
        write_cube(make(), tmp_path / "line.fits")


@pytest.mark.parametrize("make", [cube, uneven])
@pytest.mark.parametrize("name", ["line.fits", "run #2 100% é.fits.gz"])
def test_sunpy_opens_written_cubes(tmp_path, make, name):
    given = make()
    given.meta["INSTRUME"] = "Lyot"
    write_cube(given, tmp_path / name)
    with pytest.warns(SunpyUserWarning, match="more than 2 dimensions"):
        maps = sunpy.map.Map(tmp_path / name)
    assert [x.unit for x in maps] == [given.unit, given.unit, u.nm][: len(maps)]
    np.testing.assert_array_equal(maps[0].data, given.data.reshape(-1, *SHAPE)[0])
    for image in maps:
        assert (image.instrument, image.date.isot, image.wavelength.unit) == ("Lyot", DATE, u.nm)
        np.testing.assert_allclose(arcseconds(dict(image.wcs.to_header()), SHAPE), arcseconds(sky(), SHAPE))
    assert_same(read(tmp_path / name), Observation(given), 1e-6)
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_an_assumed_observer_is_not_written_in_silence(tmp_path):
    with pytest.warns(CledbWarning, match="taken to be on Earth"):
        write_cube(cube(keys=sky(DSUN_OBS=None, HGLT_OBS=None)), tmp_path / "line.fits")


def test_estimated_errors_are_not_written_as_measured(tmp_path):
    write_cube(changed(cube(), uncertainty=None), tmp_path / "line.fits")
    with pytest.warns(CledbWarning, match=r"line\.fits: There are no uncertainties"):
        read(tmp_path / "line.fits")


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize("kept", [0, 100, 2880, 7000, 14500, 19000, 27000])
def test_truncated_files_are_refused(save, kept, packed):
    path = save(hdus())
    content = path.read_bytes()
    path.write_bytes(gzip.compress(content)[: kept // 8] if packed else content[:kept])
    with pytest.raises(CledbError, match=r"line\.fits.*(truncated|empty)"):
        read_cube(path)


def test_faults_name_the_file(save):
    small = fits.ImageHDU(np.ones((4, 3, 3)), name="ERROR")
    in_gauss = fits.ImageHDU(np.ones((4, *SHAPE)), fits.Header({"BUNIT": "G"}), name="ERROR")
    for parts, message in (
        (hdus(CTYPE1="SLIT", CTYPE2="SCAN"), "not helioprojective"),
        (hdus(**dict.fromkeys(axis(3, ""))), "Axis 3.*STOKES"),
        (hdus(WAVELNTH=171.0), "Unknown line"),
        ([hdus()[0], small], "ERROR has shape"),
        ([hdus()[0], in_gauss], "ERROR is in G"),
    ):
        with pytest.raises(CledbError, match=rf"line\.fits: .*{message}"):
            read(save(parts))


def test_what_is_recognised():
    assert recognises(fits.HDUList(hdus()))
    assert not recognises(fits.HDUList([fits.PrimaryHDU(np.ones((3, 3)))]))
    assert not recognises(fits.HDUList([fits.PrimaryHDU()]))


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    path = tmp_path_factory.mktemp("sections") / "numbers.fits"
    data = np.arange(3 * 40 * 30 * 700, dtype=np.int32).reshape(3, 40, 30, 700)
    fits.writeto(path, data)
    with fits.open(path) as hdul:
        return FitsArray(path, 0, hdul[0]), data


picks = st.one_of(st.integers(-3, 2), st.builds(slice, st.integers(0, 20), st.none() | st.integers(-9, 45)))


@given(item=st.lists(picks, max_size=4).map(tuple))
def test_sections_index_like_arrays(stored, item):
    array, data = stored
    np.testing.assert_array_equal(np.asarray(array[item]), data[item])
    assert array[item].shape == data[item].shape


def test_a_file_that_changes_under_us_is_refused(save, monkeypatch):
    monkeypatch.setattr(_plain, "LARGEST_LOADED", 0)
    observation = read(save(hdus()))
    save(hdus()[:2])
    with pytest.raises(CledbError, match="changed or removed"):
        measure(observation)
