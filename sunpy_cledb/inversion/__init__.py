"""From an observation to a result."""

import importlib
from typing import Any

_HOMES = {"Grid": "_grid", "Result": "_result", "Selection": "_selection", "invert": "_invert"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(name)
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
