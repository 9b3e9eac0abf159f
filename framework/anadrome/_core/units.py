"""A short list of the units of fisheries work. Values are held in mm, g, d and degC."""

from __future__ import annotations

import difflib
import functools
import math
import re
from typing import NamedTuple, TypeAlias

from anadrome._core.errors import InputError, did_you_mean

Dimension: TypeAlias = tuple[float, ...]

NONE: Dimension = (0, 0, 0, 0)
LENGTH: Dimension = (1, 0, 0, 0)
MASS: Dimension = (0, 1, 0, 0)
TIME: Dimension = (0, 0, 1, 0)
TEMPERATURE: Dimension = (0, 0, 0, 1)
_AREA: Dimension = (2, 0, 0, 0)
_VOLUME: Dimension = (3, 0, 0, 0)
_FLOW: Dimension = (3, 0, -1, 0)
_PRESSURE: Dimension = (-1, 1, -2, 0)

_FOOT = 304.8
_SECONDS = 86_400.0


class Unit(NamedTuple):
    """A value in this unit is `value * scale + offset` in the base units."""

    name: str
    dimension: Dimension
    scale: float = 1.0
    offset: float = 0.0


_SPELLINGS: dict[str, tuple[Dimension, float]] = {
    "% percent": (NONE, 0.01),
    "mm millimetre millimetres millimeter millimeters": (LENGTH, 1),
    "cm centimetre centimetres centimeter centimeters": (LENGTH, 10),
    "m metre metres meter meters": (LENGTH, 1e3),
    "km kilometre kilometres kilometer kilometers": (LENGTH, 1e6),
    "inch inches": (LENGTH, 25.4),
    "ft foot feet": (LENGTH, _FOOT),
    "mm2": (_AREA, 1),
    "cm2": (_AREA, 100),
    "m2": (_AREA, 1e6),
    "ha hectare hectares": (_AREA, 1e10),
    "km2": (_AREA, 1e12),
    "ft2": (_AREA, _FOOT**2),
    "litre litres liter liters": (_VOLUME, 1e6),
    "m3": (_VOLUME, 1e9),
    "ft3": (_VOLUME, _FOOT**3),
    "cms m3s": (_FLOW, 1e9 * _SECONDS),
    "cfs": (_FLOW, _FOOT**3 * _SECONDS),
    "kcfs": (_FLOW, 1e3 * _FOOT**3 * _SECONDS),
    "mg milligram milligrams": (MASS, 1e-3),
    "g gram grams": (MASS, 1),
    "kg kilogram kilograms": (MASS, 1e3),
    "lb": (MASS, 453.59237),
    "s sec second seconds": (TIME, 1 / _SECONDS),
    "minute minutes": (TIME, 60 / _SECONDS),
    "h hr hour hours": (TIME, 1 / 24),
    "d day days": (TIME, 1),
    "wk week weeks": (TIME, 7),
    "yr year years": (TIME, 365.25),
    "degC celsius": (TEMPERATURE, 1),
    "kPa": (_PRESSURE, 1e3 * _SECONDS**2),
    "psi": (_PRESSURE, 6894.757293168361 * _SECONDS**2),
}
# A scenario may use these as names of its own, which then win.
_UNRESERVED_SPELLINGS = {"acre acres": (_AREA, 43_560 * _FOOT**2), "mile miles": (LENGTH, 5_280 * _FOOT)}
UNITS = {
    name: Unit(name, dimension, scale)
    for names, (dimension, scale) in (_SPELLINGS | _UNRESERVED_SPELLINGS).items()
    for name in names.split()
}
RESERVED = frozenset(" ".join(_SPELLINGS).split())
PLAIN = Unit("", NONE)
# Only a table's column may be in degF: in an expression, nothing tells a reading from a difference.
FAHRENHEIT = Unit("degF", TEMPERATURE, 5 / 9, -32 * 5 / 9)
_FACTOR = re.compile(r"\s*([*/]?)\s*([A-Za-z%][A-Za-z]*[23]?s?|1)(?:\^(-?\d(?:\.\d+)?))?\s*")


def plain_spelling(text: str) -> str:
    """`°C` as `degC`, and `m²` as `m2`."""
    text = re.sub(r"[°º˚]\s?([CF])\b", r"deg\1", text.replace("℃", "degC").replace("℉", "degF"))
    return text.replace("²", "2").replace("³", "3")


def same(one: Unit, other: Unit) -> bool:
    return (one.dimension, one.offset) == (other.dimension, other.offset) and math.isclose(one.scale, other.scale)


def multiply(left: Dimension, right: Dimension, power: float = 1) -> Dimension:
    return tuple(round(a + b * power, 9) for a, b in zip(left, right, strict=True))


def _is_slip_for(name: str, known: str) -> bool:
    """One wrong, lost or swapped letter in a long word. Anything looser would offer years for yards."""
    if len(name) < 5:
        other_case = name.lower() == known.lower() and (name.isupper() or len(name) > 2)
        return other_case or (len(name) > 2 and name in (known + "s", known + known[-1]))
    changes = [op for op in difflib.SequenceMatcher(None, name.lower(), known).get_opcodes() if op[0] != "equal"]
    if not changes:
        return True
    written, meant = name.lower()[changes[0][1] : changes[-1][2]], known[changes[0][3] : changes[-1][4]]
    return max(len(written), len(meant)) < 2 or (len(written) == 2 and written == meant[::-1])


def named(name: str) -> Unit:
    if name == FAHRENHEIT.name:
        raise InputError("degF can be the unit of a table's column only", "write the value in degC")
    if name in ("month", "months"):
        raise InputError("a month has no fixed length", "write the time in days, or a day such as May 10")
    if name not in UNITS:
        meant = next((known for known in UNITS if _is_slip_for(name, known)), None)
        listed = ", ".join(names.split()[0] for names in _SPELLINGS | _UNRESERVED_SPELLINGS)
        raise InputError(f"unknown unit '{name}'{did_you_mean(meant)}", f"convert the value to one of: {listed}")
    return UNITS[name]


@functools.cache
def parse(text: str) -> Unit:
    """The unit that a text such as `mm/d`, `1/m2` or `°F` names."""
    text = plain_spelling(text.strip())
    if text == FAHRENHEIT.name:
        return FAHRENHEIT
    dimension, scale, position = NONE, 1.0, 0
    while position < len(text):
        factor = _FACTOR.match(text, position)
        if factor is None or (position and not factor[1]):
            raise InputError(f"cannot read the unit '{text}'", "write it like mm/d or 1/m2")
        unit = PLAIN if factor[2] == "1" else named(factor[2])
        power = float(factor[3] or 1) * (-1 if factor[1] == "/" else 1)
        dimension, scale = multiply(dimension, unit.dimension, power), scale * unit.scale**power
        position = factor.end()
    return Unit(text, dimension, scale)


def parse_or_none(text: str) -> Unit | None:
    try:
        return parse(text)
    except InputError:
        return None


def usual(dimension: Dimension) -> Unit:
    """The unit in which a value of this dimension is shown when the user has named none."""
    if dimension == _FLOW:
        return parse("m3/s")
    powers = dict(zip(("mm", "g", "d", "degC"), dimension, strict=True))
    scale = 1.0
    if (size := abs(dimension[0])) in (2, 3):
        powers = {f"m{size:.0f}": powers.pop("mm") / size, **powers}
        scale = 1e3 ** dimension[0]
    factors = {name: name if abs(n) == 1 else f"{name}^{abs(n):g}" for name, n in powers.items() if n}
    above = "*".join(factor for name, factor in factors.items() if powers[name] > 0)
    below = "".join(f"/{factor}" for name, factor in factors.items() if powers[name] < 0)
    return Unit((above or "1") + below if factors else "", dimension, scale)


def written(number: float | str, unit: str) -> str:
    """A value as a scenario would write it: `3 mm` or `0.09/d`."""
    text = number if isinstance(number, str) else f"{number:.12g}"
    suffix = unit.removeprefix("1")
    return text + suffix if suffix.startswith("/") else f"{text} {suffix}".strip()
