import gzip
import pickle
import sys
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import StdDevUncertainty

import sunpy_cledb as cledb
from sunpy_cledb import CledbError, CledbWarning, LineFit, Observation, read
from sunpy_cledb.readers import describe
from tests.helpers.radial_corona import (
    LINES,
    Corona,
    planes,
    worst_inversion,
    worst_polarization_angle,
    worst_scale,
)

dkist = pytest.importorskip("dkist")

from dkist.io.utils import save_dataset  # noqa: E402

from sunpy_cledb.observation import blocks_of  # noqa: E402
from tests.helpers import dkist_data  # noqa: E402

STEPS, SLIT = slice(398, 401), slice(900, 940)
STOKES, REPEAT, STEP, MEASUREMENT = (
    "polarization state",
    "map scan number",
    "scan step number",
    "measurement number",
)
# These datasets have a WCS that their headers contradict, and no background. Both warnings are tested.
pytestmark = pytest.mark.filterwarnings("ignore:.*(disagrees with its frame|with no background)")


@pytest.fixture(scope="module")
def real(instruments_dir, tmp_path_factory):
    """The two real datasets, each in a folder with its last three frames."""
    datasets = {}
    for line in LINES:
        path = dkist_data.copy_metadata(instruments_dir, line, tmp_path_factory.mktemp(str(line)))
        datasets[line] = dkist.load_dataset(path)
        dkist_data.write_frames(datasets[line], line, range(401)[STEPS], np.arange(1891)[SLIT])
    return datasets


@pytest.fixture(scope="module")
def corona(real):
    return dkist_data.slit_corona(real[1074].headers[STEPS], np.arange(1891)[SLIT])


def density_error(observation, corona):
    return np.abs(np.log10(np.asarray(cledb.density(observation).data)) - corona.log_density).max()


def test_the_real_pair_spans_its_heights_and_gives_a_density_map(real, corona):
    with pytest.warns(CledbWarning) as caught:
        observation = read([dataset.files.basepath for dataset in real.values()])
    messages = "\n".join(str(warning.message) for warning in caught)
    assert messages.count("disagrees with its frame headers by up to 138.") == 2
    assert messages.count("398 of 401 FITS frames are not downloaded") == 2
    assert observation.shape == (401, 1891)
    heights = observation.elongation.to_value(u.R_sun)
    assert (round(heights.min(), 3), round(heights.max(), 3)) == (1.024, 1.223)
    np.testing.assert_allclose(heights[STEPS, SLIT], corona.radius, atol=3e-5)
    assert np.isnan(planes(observation[STEPS, SLIT])[1:]).all()
    assert density_error(observation[399:, 902:938], Corona(corona.x[1:, 2:-2], corona.y[1:, 2:-2])) < 0.03
    assert np.isnan(cledb.density(observation[:1, :9]).data).all()


def test_cropped_datasets_stay_lazy_and_keep_their_own_pixels(real, corona):
    observation = Observation([dataset[390:][8:, SLIT, 100:] for dataset in real.values()])
    assert blocks_of(observation).is_dask
    assert worst_scale(pickle.loads(pickle.dumps(observation)), corona)[0] < 0.005
    assert density_error(observation, corona) < 0.03


def test_a_result_saves_and_makes_a_map(real, corona, tmp_path):
    observation = read([dataset[STEPS, SLIT] for dataset in real.values()])
    result = cledb.invert(observation)
    for name in ("result.asdf", "result.fits"):
        result.write(tmp_path / name)
        image = cledb.Result.read(tmp_path / name).to_map("density")
        place = image.wcs.pixel_to_world(*np.indices(corona.x.shape)[::-1])
        np.testing.assert_allclose(place.Tx.arcsec, corona.x * dkist_data.SOLAR_RADIUS, atol=0.02)
        np.testing.assert_allclose(place.Ty.arcsec, corona.y * dkist_data.SOLAR_RADIUS, atol=0.02)
        np.testing.assert_array_equal(image.data, result.solutions["density"].data[0])
    # Intensities alone leave the depth open, so it is the interval that must hold the truth.
    low, *_, high = np.log10(result.quantiles["density"].data)
    assert ((low < corona.log_density) & (corona.log_density < high)).all()


@pytest.mark.parametrize("pack", [gzip.compress, bytes])
def test_a_crop_saved_in_an_odd_folder_and_then_damaged(real, corona, tmp_path, pack):
    save_dataset(real[1074][STEPS, SLIT], tmp_path / "crop.asdf")
    (folder := tmp_path / "run#2 a%20b?").mkdir()
    (path := folder / "crop.asdf").write_bytes(pack((tmp_path / "crop.asdf").read_bytes()))
    for frame in real[1074].files.basepath.glob("*.fits"):
        with fits.open(frame, disable_image_compression=True) as hdul:
            hdul.writeto(folder / frame.name, checksum=True)
    np.testing.assert_allclose(planes(read(folder))[0], 1e-6 * corona.integrated(1074)[0], rtol=0.005)

    frame = max(folder.glob("*.fits"))
    frame.write_bytes(frame.read_bytes()[:-1] + b"1")
    observation = read(path)
    planes(observation[:2])
    with pytest.warns(CledbWarning, match=f"{frame.name}: The checksum"):
        planes(observation)

    frame.write_bytes(frame.read_bytes()[:9000])
    with pytest.raises(CledbError, match=f"{frame.name}: The file is truncated"):
        planes(read(path))


@pytest.mark.parametrize("line", LINES)
def test_wavelengths_come_from_the_headers(real, line):
    # The dataset's own WCS is a pixel out, which is 1.2 km/s.
    velocity = cledb.spectroscopy(read(real[line][400, SLIT]))[f"Fe XIII {line}"]["velocity"].data
    assert np.abs(velocity).max() < 0.1


def test_no_frames_is_an_error_only_when_pixels_are_needed(real):
    with pytest.warns(CledbWarning, match="2 of 2 FITS frames are not downloaded"):
        observation = read(real[1074][:2, :5])
    assert observation.elongation.shape == (2, 5)
    with pytest.raises(CledbError, match=r"^DKIST dataset \w+: none of its FITS frames is downloaded"):
        planes(observation)


@pytest.mark.parametrize("background", [None, "template", "atlas", "solar", "telluric"])
def test_a_fit_with_no_background_warns(real, background):
    nm = np.linspace(1072, 1077, 500)
    fit = LineFit(**{background: (nm * u.nm, 0.9 + 0.05 * np.cos(30 * nm))} if background else {})
    with pytest.warns(CledbWarning) as caught:
        read(real[1074][400, SLIT], line_fit=fit)
    assert any("no background" in str(warning.message) for warning in caught) == (background is None)


def test_scattered_light_with_its_blends(real, instruments_dir, tmp_path):
    atlases = sorted(instruments_dir.glob("kpno_atlas*"))
    nm, flux = np.concatenate([np.loadtxt(path, usecols=(0, 1)) for path in atlases]).T
    order = np.argsort(nm)

    def absorption(at):
        depth = np.interp(at, nm[order], flux[order]) - 1
        kernel = np.exp(-0.5 * (np.arange(-10, 11) / 2.33) ** 2)
        return dkist_data.SKY * np.convolve(depth, kernel / kernel.sum(), "same")

    parts = []
    for line, dataset in real.items():
        save_dataset(dataset[:2, SLIT], tmp_path / f"{line}.asdf")
        parts.append(dkist.load_dataset(tmp_path / f"{line}.asdf"))
        dkist_data.write_frames(parts[-1], line, range(2), np.arange(1891)[SLIT], absorption)
    corona = dkist_data.slit_corona(parts[0].headers, np.arange(1891)[SLIT])
    choices = {"all": LineFit(masked_ranges=[]), "default": None, "atlas": LineFit(atlas=atlases)}
    errors = {name: density_error(read(parts, line_fit=fit), corona) for name, fit in choices.items()}
    assert errors["atlas"] < 0.01
    assert errors["default"] < min(errors["all"] / 2, 0.03)


@pytest.mark.parametrize(
    ("across", "imager"),
    [
        ({STOKES: 4, STEP: 3}, False),
        ({STOKES: 4, REPEAT: 2, STEP: 3, MEASUREMENT: 2}, False),
        ({STOKES: 4, STEP: 1}, False),
        ({STOKES: 4}, True),
        ({STOKES: 4, "dither step": 2, "mosaic repetition": 2}, True),
    ],
)
def test_a_radial_field_in_every_layout(real, across, imager):
    made = [dkist_data.made_up(real[line], line, across, imager=imager) for line in LINES]
    observation, corona = read([dataset for dataset, _ in made]), made[0][1]
    np.testing.assert_allclose(observation.elongation.value, corona.radius, atol=2e-5)
    assert worst_polarization_angle(observation, corona) < 0.1
    assert max(worst_scale(observation, corona)) < 0.005


@pytest.mark.parametrize("imager", [False, True])
def test_a_radial_field_comes_back_all_round_the_limb(real, imager):
    across = {STOKES: 4} if imager else {STOKES: 4, STEP: 3}
    for angle in np.radians(np.arange(10, 360, 75)):
        origin = 1080 * np.cos(angle), 1080 * np.sin(angle)
        made = [dkist_data.made_up(real[line], line, across, imager=imager, origin=origin) for line in LINES]
        turn, density = worst_inversion(read([dataset for dataset, _ in made]), made[0][1])
        assert turn < 1
        assert density < 0.03


def test_repeats_are_averaged_with_their_errors(real):
    dataset, corona = dkist_data.made_up(real[1074], 1074, {REPEAT: 4, STEP: 3})
    dataset.uncertainty = StdDevUncertainty(np.full(dataset.shape, 1e-8))
    dataset.data[1] = 3 * dataset.data[1]
    dataset.data[2, 0] = np.nan
    one, mean = (read(part).stokes["Fe XIII 1074"][0] for part in (dataset[0], dataset))
    np.testing.assert_allclose(one.data, 1e-6 * corona.integrated(1074)[0], rtol=2e-3)
    np.testing.assert_allclose(mean.data / one.data, np.c_[[5 / 3, 1.5, 1.5]] * np.ones(5), rtol=2e-3)
    np.testing.assert_allclose(mean.uncertainty.array[1:] / one.uncertainty.array[1:], 0.5, rtol=0.01)


def test_repeats_that_point_elsewhere_are_not_averaged(real):
    dataset, corona = dkist_data.made_up(
        real[1074], 1074, {"dither step": 2}, imager=True, shifts={"dither step": 9}
    )
    with pytest.warns(CledbWarning, match="'dither step' point up to 9.00″ apart"):
        observation = read(dataset)
    np.testing.assert_allclose(planes(observation)[0], 1e-6 * corona.integrated(1074)[0], rtol=2e-3)


def test_an_irregular_scan_is_refused(real):
    dataset, _ = dkist_data.made_up(real[1074], 1074, {STEP: 6})
    dataset.headers["CRVAL2"][3:] += 60
    with pytest.raises(CledbError, match="regular raster"):
        read(dataset)
    assert read(dataset[:3]).shape == (3, 5)


def test_stokes_planes_keep_their_names(real):
    dataset, _ = dkist_data.made_up(real[1074], 1074, {STOKES: 4, STEP: 2}, circular=1e-3)
    assert (planes(read(dataset))[3] > 0).all()
    assert (planes(read(dataset, v_sign=-1))[3] < 0).all()
    np.testing.assert_allclose(planes(read(dataset[0]))[0], planes(read(dataset))[0], rtol=1e-3)
    with pytest.raises(CledbError, match="no Stokes I"):
        read(dataset[1:])


def test_a_mosaic_is_laid_out_by_pointing(real):
    # Ten arcseconds along the tilted x axis is five pixels, so the tiles overlap by one.
    origins = [(-1060.0 + 9.6, 200.0 + 2.8), (-1060.0, 200.0)]
    made = [dkist_data.made_up(real[1074], 1074, {STOKES: 4}, imager=True, origin=at) for at in origins]
    tiles = np.empty((1, 2), object)
    tiles[0, 0], tiles[0, 1] = (dataset for dataset, _ in made)
    observation = read(dkist.TiledDataset(tiles, meta={"inventory": real[1074].meta["inventory"]}))
    assert observation.shape == (4, 11)
    for (_, corona), columns in zip(made, (slice(5, 11), slice(0, 6)), strict=True):
        np.testing.assert_allclose(observation.elongation.value[:, columns], corona.radius, atol=2e-5)
        np.testing.assert_allclose(
            planes(observation)[0, :, columns], 1e-6 * corona.integrated(1074)[0], rtol=2e-3
        )


@pytest.mark.parametrize(("name", "cause"), [("croppable_cryo", "context imager"), ("large_vbi", "from VBI")])
def test_other_instruments_are_refused(name, cause):
    with pytest.raises(CledbError, match=f"{name}.*{cause}"):
        read(Path(dkist.__file__).parent / "data" / "test" / f"{name}.asdf.gz")


def test_files_that_cannot_be_loaded(real, tmp_path, monkeypatch):
    (path,) = real[1074].files.basepath.glob("*.asdf")
    (tmp_path / "cut.asdf").write_bytes(path.read_bytes()[:20_000])
    with pytest.raises(CledbError, match=r"cut.asdf: .*truncated"):
        read(tmp_path / "cut.asdf")
    with pytest.raises(CledbError, match="one frame of a DKIST dataset"):
        read(next(path.parent.glob("*.fits")))
    monkeypatch.setitem(sys.modules, "dkist", None)
    with pytest.raises(CledbError, match=r"sunpy_cledb\[dkist\]"):
        read(path)


def test_description_needs_no_frames(instruments_dir):
    text = describe(next(instruments_dir.glob("*AMMVK*")))
    for phrase in ("CRYO-NIRSP level 1, pipeline 1.0.0", "1.024 to 1.223", "915 wavelengths", "401 of 401"):
        assert phrase in text
