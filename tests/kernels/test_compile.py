"""A cached kernel is renewed when what it was made from changes."""

import ast
import shutil
from pathlib import Path

import numba
import pytest
from numba.core import event

import sunpy_cledb as cledb
from sunpy_cledb._kernels import compile as compiling
from sunpy_cledb._kernels.posterior.field import knows_strength
from sunpy_cledb._kernels.posterior.records import PIXEL

PACKAGE = Path(cledb.__file__).parent
FOLDERS = {"posterior", "grid", "profiles"}


@pytest.mark.parametrize(
    ("name", "users"),
    [
        ("_kernels/compile.py", FOLDERS),
        ("_kernels/posterior/model.py", {"posterior"}),
        ("_kernels/grid/bounds.py", {"grid"}),
        ("_utils/constants.py", FOLDERS),
        ("_utils/limits.py", FOLDERS),
        ("_utils/log.py", set()),
    ],
)
def test_a_file_renews_its_users(monkeypatch, tmp_path, name, users):
    def digests():
        return {(x, compiling._digest.__wrapped__(copy / "_kernels" / x)) for x in FOLDERS}

    copy = shutil.copytree(PACKAGE, tmp_path / "copy", ignore=shutil.ignore_patterns("__pycache__", "data"))
    monkeypatch.setattr(compiling, "_PACKAGE", copy)
    before = digests()
    (copy / name).write_bytes((copy / name).read_bytes() + b"EXTRA = 1\n")
    assert {folder for folder, _ in digests() - before} == users


def test_kernels_import_nothing_that_the_digest_leaves_out():
    shared = {path for pattern in compiling._SHARED for path in PACKAGE.glob(pattern)}
    texts = {path: path.read_text(encoding="utf-8") for path in PACKAGE.rglob("*.py")}
    compiled = [x for x, text in texts.items() if "_kernels" in x.parts or "_kernels.compile import" in text]
    assert len(compiled) > 30
    for path in set(compiled) - {Path(compiling.__file__)}:
        for node in ast.walk(ast.parse(texts[path])):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("sunpy_cledb"):
                place = PACKAGE.parent.joinpath(*node.module.split("."))
                for alias in node.names:
                    module = (place / alias.name if place.is_dir() else place).with_suffix(".py")
                    origin = module if module.exists() else place / "__init__.py"
                    assert origin in shared or origin.parent == path.parent, f"{path} imports {origin}"


def test_the_notice_is_logged_once_and_only_for_our_kernels():
    def compile_ours():
        numba.njit(knows_strength.py_func).compile((numba.from_dtype(PIXEL),))

    compile_ours()  # The package's own listener has now had its say.
    with event.install_listener("numba:compile", compiling._CompileNotice()), cledb.log.log_to_list() as said:
        numba.njit(lambda: 1)()
        assert not said
        compile_ours()
        compile_ours()
    assert [(record.levelname, record.getMessage()[:9]) for record in said] == [("INFO", "Compiling")]
