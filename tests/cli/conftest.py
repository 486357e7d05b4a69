from typing import NamedTuple

import pytest

from sunpy_cledb.cli import main
from tests.helpers.frames import write_frame


class Run(NamedTuple):
    status: int
    out: str
    errors: list[str]


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Run the command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        try:
            status = main([str(word) for word in words])
        except SystemExit as stop:
            status = stop.code
        out, err = capsys.readouterr()
        # Whichever test first needs a kernel gets the notice.
        return Run(status, out, [line for line in err.splitlines() if not line.startswith("INFO: Compiling")])

    return run


@pytest.fixture(scope="session")
def pair(tmp_path_factory):
    return write_frame(tmp_path_factory.mktemp("pair"), 0)
