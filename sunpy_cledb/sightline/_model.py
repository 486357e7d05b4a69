"""The fitted model."""

import functools
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sunpy_cledb._utils.shipped import Shipped
from sunpy_cledb._utils.trees import DATA
from sunpy_cledb.sightline._network import Layers


class Model(NamedTuple):
    """All that is fitted to the library."""

    layers: Layers
    envelope: np.ndarray
    #: The recipe, with its seed, and the database.
    origin: dict[str, Any]

    def to_ship(self) -> Shipped:
        """Return the arrays by the names that they have in the file."""
        arrays = {"envelope": self.envelope}
        for index, (weights, biases) in enumerate(self.layers):
            arrays |= {f"weights_{index}": weights, f"biases_{index}": biases}
        return Shipped(arrays, self.origin)


@functools.cache
def read_model(folder: Path = DATA / "sight_line") -> Model:
    """Read the shipped model, or a rebuilt one."""
    arrays, origin = Shipped.read(folder)
    layers = [(arrays[f"weights_{index}"], arrays[f"biases_{index}"]) for index in range(len(arrays) // 2)]
    return Model(layers, arrays["envelope"], origin)
