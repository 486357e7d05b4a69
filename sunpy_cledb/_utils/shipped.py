"""Arrays that ship with the package: a folder of HDF5 arrays, with ASDF metadata and a checksum."""

import hashlib
import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import yaml

from sunpy_cledb._exceptions import CledbError
from sunpy_cledb._utils.files import PathLike, atomic_path
from sunpy_cledb._utils.trees import read_tree, validate

METADATA_FILE, ARRAY_FILE = "metadata.asdf", "arrays.h5"
_KEY = "sunpy_cledb_arrays"


class Shipped(NamedTuple):
    """Single-precision arrays by name, and the ``recipe`` and ``database`` that made them."""

    arrays: dict[str, np.ndarray]
    origin: dict[str, Any]

    @property
    def checksum(self) -> str:
        """The checksum of the arrays and of their origin."""
        digest = hashlib.sha256(json.dumps(self.origin, sort_keys=True).encode())
        for name in sorted(self.arrays):
            digest.update(np.ascontiguousarray(self.arrays[name], "<f4").tobytes())
        return f"sha256:{digest.hexdigest()}"

    def write(self, folder: PathLike) -> None:
        """Write a new folder, whole or not at all."""
        import asdf
        import h5py

        tree = {"format_version": 1, "checksum": self.checksum, "origin": self.origin}
        validate(tree, "arrays-1.0.0")
        with atomic_path(folder, overwrite=False) as scratch:
            scratch.mkdir()
            with (scratch / ARRAY_FILE).open("w+b") as stream, h5py.File(stream, "w") as file:
                for name, values in self.arrays.items():
                    file.create_dataset(name, data=values.astype("<f4"), compression="gzip", shuffle=True)
            with (scratch / METADATA_FILE).open("wb") as metadata:
                asdf.AsdfFile({_KEY: tree}).write_to(metadata)

    @classmethod
    def read(cls, folder: Path) -> "Shipped":
        """Read a folder, and check it against its checksum."""
        import h5py

        try:
            tree = read_tree(folder / METADATA_FILE)[_KEY]
            with (folder / ARRAY_FILE).open("rb") as stream, h5py.File(stream, "r") as file:
                found = cls({name: values[...] for name, values in file.items()}, tree["origin"])
            if found.checksum != tree["checksum"]:
                raise ValueError("it does not match its checksum")
        except (OSError, KeyError, ValueError, TypeError, yaml.YAMLError) as error:
            raise CledbError(f"{folder} is damaged: {error}. Install sunpy_cledb again.") from None
        return found
