"""Names and masses of ions."""

import re

from sunpy_cledb._exceptions import CledbError

#: Standard atomic weights of the elements that CHIANTI covers, in order of atomic number.
ATOMIC_WEIGHTS = {
    "h": 1.008, "he": 4.0026, "li": 6.94, "be": 9.0122, "b": 10.81, "c": 12.011, "n": 14.007, "o": 15.999,
    "f": 18.998, "ne": 20.180, "na": 22.990, "mg": 24.305, "al": 26.982, "si": 28.085, "p": 30.974,
    "s": 32.06, "cl": 35.45, "ar": 39.95, "k": 39.098, "ca": 40.078, "sc": 44.956, "ti": 47.867,
    "v": 50.942, "cr": 51.996, "mn": 54.938, "fe": 55.845, "co": 58.933, "ni": 58.693, "cu": 63.546,
    "zn": 65.38,
}  # fmt: skip
_ONES = ("", "i", "ii", "iii", "iv", "v", "vi", "vii", "viii", "ix")
_ROMAN = ["x" * (stage // 10) + _ONES[stage % 10] for stage in range(32)]
# Two-letter symbols come first, so that "Si X" is not read as "S IX".
_ELEMENTS = "|".join(sorted(ATOMIC_WEIGHTS, key=len, reverse=True))
_ION = re.compile(rf"\[?({_ELEMENTS})[\s_-]*(?:([ivx]+)|(\d\d?)(?![\d.])(\+)?)\]?")


def split_ion(text: str) -> tuple[str | None, str]:
    """Return CHIANTI's name for the ion that ``text`` starts with, if any, and the rest in lower case."""
    text = text.strip().lower()
    if match := _ION.match(text):
        element, roman, digits, charge = match.groups()
        stage = int(digits) + bool(charge) if digits else _ROMAN.index(roman) if roman in _ROMAN else 0
        if 1 <= stage <= atomic_number(element) + 1:
            return f"{element}_{stage}", text[match.end() :]
    return None, text


def ion_name(text: str) -> str:
    """Return CHIANTI's name for an ion: "fe_13" for "Fe XIII"."""
    ion, rest = split_ion(str(text))
    if ion is None or rest:
        raise CledbError(f"{text!r} is not an ion from hydrogen to zinc. Write it as 'Fe XIII' or 'fe_13'.")
    return ion


def element_and_stage(ion: str) -> tuple[str, int]:
    """Return ("fe", 13) for "fe_13"."""
    element, stage = ion.split("_")
    return element, int(stage)


def atomic_number(element: str) -> int:
    """Return 26 for "fe"."""
    return list(ATOMIC_WEIGHTS).index(element) + 1


def spectroscopic_name(ion: str) -> str:
    """Return "Fe XIII" for "fe_13"."""
    element, stage = element_and_stage(ion)
    return f"{element.capitalize()} {_ROMAN[stage].upper()}"
