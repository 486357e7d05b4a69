"""The shipped model's files, and how they are made. JAX and sunkit-magex run in processes of their own."""

import shutil
import subprocess
import sys

import asdf
import numpy as np
import pytest
import yaml

from sunpy_cledb import CledbError
from sunpy_cledb._utils.shipped import ARRAY_FILE, METADATA_FILE, Shipped
from sunpy_cledb._utils.trees import DATA
from sunpy_cledb.database import Emitters
from sunpy_cledb.sightline._model import read_model
from sunpy_cledb.sightline._signals import PAIR
from tests.helpers.coronas import dex_error, observe_unseen


@pytest.mark.parametrize("name", ["sight_line", "corona"])
def test_shipped_arrays_are_small_valid_and_made_from_the_shipped_tables(name):
    assert sum(path.stat().st_size for path in (DATA / name).iterdir()) < 1e6
    with asdf.open(DATA / name / METADATA_FILE, ignore_missing_extensions=True) as file:
        schema = yaml.safe_load((DATA / "schemas" / "arrays-1.0.0.yaml").read_bytes())
        asdf.schema.validate(file["sunpy_cledb_arrays"], schema=schema)
    assert Shipped.read(DATA / name).origin["database"] == Emitters(lines=PAIR).provenance


@pytest.mark.parametrize(
    ("file", "old", "new"), [(METADATA_FILE, b"seed: 1", b"seed: 2"), (ARRAY_FILE, b"HDF", b"PDF")]
)
def test_damage_is_noticed(tmp_path, file, old, new):
    folder = shutil.copytree(DATA / "sight_line", tmp_path / "model")
    (folder / file).write_bytes((folder / file).read_bytes().replace(old, new))
    with pytest.raises(CledbError, match="model is damaged"):
        read_model(folder)


def test_a_small_rebuild(tmp_path):
    recipe = {"seed": 5, "fields": 4, "sight_lines": 200, "steps": 600}
    options = [f"--{key.replace('_', '-')}={value}" for key, value in recipe.items()]
    subprocess.run(
        [sys.executable, "-m", "sunpy_cledb.sightline.training", tmp_path / "model", *options], check=True
    )
    model = read_model(tmp_path / "model")
    assert model.origin["recipe"] == recipe
    found, truth = observe_unseen(1e8, model=model)
    inside = np.isfinite(found["density"][2])
    assert inside.mean() > 0.6
    # Height alone gives 0.3 dex.
    assert dex_error(found["density"][:, inside], truth["density"][inside]) < 0.1
