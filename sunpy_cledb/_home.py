"""Let sunpy load where the home folder cannot be written, as in containers and on compute nodes."""

import atexit
import configparser
import os
import shutil
import sys
import tempfile
from pathlib import Path


def provide_config_folder() -> None:
    """Lend sunpy a temporary folder, but only where importing it would fail for want of its own."""
    if sys.platform != "linux" or "sunpy" in sys.modules or "SUNPY_CONFIGDIR" in os.environ:
        return
    folder = Path(os.environ.get("XDG_CONFIG_HOME") or os.path.expanduser("~/.config")) / "sunpy"  # noqa: PTH111
    nearest = next((path for path in (folder, *folder.parents) if os.access(path, os.F_OK)), folder)
    if not (os.access(nearest, os.W_OK | os.X_OK) and nearest.is_dir()):
        os.environ["SUNPY_CONFIGDIR"] = lent = tempfile.mkdtemp(prefix="sunpy-")
        atexit.register(shutil.rmtree, lent, ignore_errors=True)
        # sunpy.map also makes folders for downloads, by default in the home.
        settings = configparser.RawConfigParser()
        settings.read_dict({"general": {"working_dir": lent}})
        settings.read(folder / "sunpyrc")
        with Path(lent, "sunpyrc").open("w") as file:
            settings.write(file)
