"""Holding a value to the range that its process declares."""

from __future__ import annotations

from typing import Any

import numpy as np

from anadrome._core import units
from anadrome._core.dates import EARLIEST, FIRST_YEAR, LAST_YEAR, LATEST, Values
from anadrome._core.errors import InputError, Place
from anadrome._core.parameters import Declaration


class Unbounded(InputError):
    """A value that varies leaves its range."""


def check_range(name: str, values: Values, declared: Declaration | None, place: Place, drawn: bool = False) -> None:
    """Refuse a value that is not a number or lies outside its declared range."""
    if isinstance(values, np.ndarray) and not values.size:
        return
    lowest, highest = (values.min(), values.max()) if isinstance(values, np.ndarray) else (values, values)
    if not -1e300 < lowest <= highest < 1e300:
        fix = "look for a division by zero, an overflow, or the root or logarithm of a negative number"
        raise InputError(f"'{name}' is not a finite number", fix, place)
    if declared is None:
        return
    if declared.unit == "date" and not EARLIEST <= lowest <= highest <= LATEST:
        raise InputError(f"'{name}' is outside the years {FIRST_YEAR} to {LAST_YEAR}", "mend the date", place)
    if declared.admits(lowest, highest):
        return
    value = highest if declared.admits(lowest, lowest) else lowest
    allowed = units.written(declared.range_text(), declared.unit)
    message = f"'{name}' is {units.written(f'{value:g}', declared.unit)}, but must be {allowed}"
    if drawn or lowest != highest:
        ends = (declared.min, declared.max)
        span = "low .. high" if None in ends else " .. ".join(units.written(end or 0, declared.unit) for end in ends)
        fix = f"bound it for every fish and year, with `within = {span}` in its distribution, or with clip()"
        raise Unbounded(message, fix, place)
    if declared.max == 1 and 1 < value <= 100:
        raise InputError(message, f"if that is a percentage, write {value:g} %", place)
    raise InputError(message, f"give a value that is {allowed}", place)


def in_range(values: Values, declared: Declaration | None) -> Any:
    low, above, high = (declared.min, declared.above, declared.max) if declared else (None,) * 3
    if above is not None:
        values = np.where(values > above, values, above + 1e-9)[()]
    return np.clip(np.nan_to_num(values), -1e30 if low is None else low, 1e30 if high is None else high)
