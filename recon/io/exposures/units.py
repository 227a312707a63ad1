"""Quantities as people write them, and the ranges outside which their unit must be wrong."""

import math
import re
import unicodedata
from typing import Any

LENGTHS = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "nm": 1e-9, "pm": 1e-12, "angstrom": 1e-10}
TIMES = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "min": 60.0, "h": 3600.0}
ELECTRON_VOLT = 1.602176634e-19
ENERGIES = {"ev": ELECTRON_VOLT, "kev": 1e3 * ELECTRON_VOLT, "j": 1.0}
PLANCK_TIMES_LIGHT = 6.62607015e-34 * 299792458

_SPELLINGS = (
    ("μ|micro(?!n)", "u"),
    ("^microns?$", "um"),
    ("^milli", "m"),
    ("^centi", "c"),
    ("^nano", "n"),
    ("met(re|er)s?$", "m"),
    ("sec(onds?)?$", "s"),
    ("^å$|^angstroms$", "angstrom"),
    ("^(px|pix|pixel)$", "pixels"),
)
_QUANTITY = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([^\W\d]*)")


def unit_name(text: str) -> str:
    """The spelling of a unit that the tables here use: `µm` and `microns` are `um`."""
    name = unicodedata.normalize("NFKC", text).strip().lower()
    for pattern, replacement in _SPELLINGS:
        name = re.sub(pattern, replacement, name)
    return name


def quantity(value: Any, units: dict[str, float], bare: float = 1.0) -> float:
    """A number, or text such as `4 mm`, in SI units. A number without a unit counts in `bare`."""
    scale = bare
    if isinstance(value, str) and (match := _QUANTITY.fullmatch(value.strip().replace("−", "-"))):
        value, scale = float(match[1]), units.get(unit_name(match[2]), math.nan) if match[2] else bare
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e30 > scale:
        choices = f', or text such as "2.5 {list(units)[1]}" ({", ".join(units)})' if units else ""
        raise ValueError(f"a number{choices}")
    return value * scale


def format_length(metres: float) -> str:
    """In the largest unit that keeps the number above one."""
    for unit, size in (("m", 1.0), ("mm", 1e-3), ("µm", 1e-6), ("nm", 1e-9)):
        if abs(metres) >= 0.9995 * size:
            return f"{metres / size:.4g} {unit}"
    return f"{metres / 1e-12:.4g} pm" if metres else "0"
