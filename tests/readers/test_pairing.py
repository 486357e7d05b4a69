import shutil

import astropy.units as u
import pytest

from sunpy_cledb import CledbError, CledbWarning, pair_by_time, read


def names(pairs):
    return [tuple(path.name for path in pair) for pair in pairs]


@pytest.fixture
def day(make_ucomp, tmp_path):
    ucomp = make_ucomp(binning=32)
    times = {"a": (1074, "21:00"), "b": (1074, "19:00"), "c": (1074, "19:10"), "d": (1074, "23:30")}
    times |= {"x": (1079, "19:08"), "y": (1079, "21:03")}
    for name, (line, time) in times.items():
        ucomp.level2(line, time=f"{time}:00", name=name)
    ucomp.level1(1079, time="19:10:00", name="level1")
    shutil.copy(tmp_path / "x", tmp_path / "x2")
    (tmp_path / "citation.txt").write_text("Please cite.")
    return tmp_path


def test_nearest_exposures_of_one_level_are_paired_once(day):
    assert names(pair_by_time(day)) == [("c", "x"), ("a", "y")]
    assert names(pair_by_time(day, max_gap=2 * u.min)) == [("c", "x")]
    assert names(pair_by_time([day / "b", day / "x"], lines=["1079", "1074"])) == [("x", "b")]


def test_a_damaged_file_is_skipped_with_a_warning(day):
    (day / "c").write_bytes((day / "c").read_bytes()[:30000])
    with pytest.warns(CledbWarning, match="Skipping .*c: .*truncated"):
        assert names(pair_by_time(day)) == [("b", "x"), ("a", "y")]


def test_read_takes_a_folder_of_one_observation(day):
    with pytest.raises(CledbError, match=r"2 observations.*pair_by_time"):
        read(day)
    (day / "y").unlink()
    assert read(day).wcs.wcs.dateobs.startswith("2022-01-11T19:10")


def test_no_pair_says_what_there_is(day):
    with pytest.raises(CledbError, match="4 of Fe XIII 1074 and 3 of Fe XIII 1079"):
        pair_by_time(day, max_gap=1 * u.s)


@pytest.mark.parametrize("options", [{"max_gap": 5}, {"max_gap": -1 * u.s}, {"lines": ["1074", "1074"]}])
def test_bad_options(tmp_path, options):
    with pytest.raises(CledbError, match=next(iter(options))):
        pair_by_time(tmp_path, **options)


def test_split_products_in_subfolders_stay_together(make_comp, tmp_path):
    comp = make_comp("2.0.9", binning=20)
    for line in (1074, 1079):
        (folder := tmp_path / str(line)).mkdir()
        for kind in ("dynamics", "polarization"):
            shutil.move(comp.level2(line, kind), folder)
    (pair,) = pair_by_time(tmp_path)
    assert len(pair) == 4
    assert read(pair).lines == read(tmp_path).lines == ("Fe XIII 1074", "Fe XIII 1079")


def test_daily_products_keep_to_their_own_kind(make_comp, tmp_path):
    comp = make_comp("2.0.9", binning=20)
    for line in (1074, 1079):
        for kind in ("mean", "median", "sigma"):
            comp.level1(line).rename(tmp_path / f"{line}.{kind}.fts.gz")
    assert sorted(names(pair_by_time(tmp_path))) == [
        (f"1074.{kind}.fts.gz", f"1079.{kind}.fts.gz") for kind in ("mean", "median")
    ]


def test_plain_files(cases_dir):
    paths = [cases_dir / f"exact_{name}.fits" for name in ("1079", "truth", "1074")]
    assert names(pair_by_time(paths)) == [("exact_1074.fits", "exact_1079.fits")]
