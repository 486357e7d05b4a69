import csv

import pytest

from sunpy_cledb import Database
from sunpy_cledb.atomic import LINES
from tests.atomic import toy


@pytest.fixture
def toy_chianti(tmp_path):
    return toy.write_chianti(tmp_path / "chianti")


@pytest.fixture(scope="session")
def toy_database(tmp_path_factory):
    folder = toy.write_chianti(tmp_path_factory.mktemp("chianti"))
    return Database.build(["Fe XIII 1074", "Fe XIII 1079"], folder, **toy.AXES)


@pytest.fixture(scope="session")
def reference_rows(reference_dir):
    """Reads a table of pyCELP's figures into a list of rows for each line's name."""
    names = {(line.ion, line.levels[1]): name for name, line in LINES.items()}

    def read(filename):
        rows = {name: [] for name in LINES}
        for row in csv.DictReader((reference_dir / filename).read_text().splitlines()):
            name = names[row.pop("ion"), int(row["upper_level"])]
            rows[name].append({key: float(value) for key, value in row.items()})
        return rows

    return read
