"""What a user can say about a file when the file does not say it itself."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import attrs

from anadrome._core import units
from anadrome._core.errors import InputError, unknown
from anadrome._core.units import Unit

_CHOICES = {
    "decimal": (".", ","),
    "delimiter": (",", ";", "tab", "|", "space"),
    "date_order": ("mdy", "dmy", "ymd", "my"),
    "gaps": ("error", "seasonal_mean", "resample_years"),
    "conflicts": ("error", "mean"),
    "totals": ("skip", "keep"),
}
_LISTS = ("missing", "counts", "by")
_WHOLE_NUMBERS = ("header", "max_gap")


class Column(NamedTuple):
    """What a `column` line says. Its unit is `factor` times `unit`."""

    heading: str
    unit: Unit | None = None
    factor: float | None = None

    @classmethod
    def stated(cls, heading: str, unit: str | None) -> Column:
        """A unit can start with a multiplier, as in `1000` or `1000 m2`."""
        if not unit or not (scaled := re.fullmatch(r"(1(?:_?0)*)(?:[ *]*([^\d/].*))?", unit)):
            return cls(heading, units.parse(unit) if unit else None)
        return cls(heading, units.parse(scaled[2] or ""), float(scaled[1]))


@attrs.frozen(kw_only=True)
class ReadOptions:
    encoding: str | None = None
    sheet: str | None = None
    delimiter: str | None = None
    header: int | None = None
    decimal: str | None = None
    missing: tuple[str, ...] = ()
    date: str | None = None
    date_order: str | None = None
    counts: tuple[str, ...] = ()
    conflicts: str = "error"
    gaps: str = "error"
    max_gap: int = 7
    totals: str | None = None
    by: tuple[str, ...] | None = None
    column: Mapping[str, Column] = attrs.Factory(dict)

    def naming(self, name: str, column: Column) -> ReadOptions:
        return attrs.evolve(self, column={**self.column, name: column})

    def set(self, name: str, value: Any) -> ReadOptions:
        if name.split()[:1] == ["column"]:
            return self.naming(*_column_line(f"{name} = {value}" if value else name))
        if name == "where":
            raise InputError(
                "`where` is a line of a scenario's data statement", 'pick rows with --where "COLUMN=VALUE"'
            )
        if name not in attrs.fields_dict(ReadOptions):
            raise unknown("option", name, attrs.fields_dict(ReadOptions))
        items = value if isinstance(value, list | tuple) else [value]
        texts = [f"{item:.15g}" if isinstance(item, float) else str(item) for item in items]
        setting: Any = (*(getattr(self, name) or ()), *filter(None, texts)) if name in _LISTS else "".join(texts)
        if name not in _LISTS and len(texts) != 1:
            raise InputError(f"the option {name} takes one value", "remove the brackets")
        if name in _CHOICES and setting not in _CHOICES[name]:
            allowed = " or ".join(f'"{choice}"' for choice in _CHOICES[name])
            raise InputError(f"the option {name} cannot be '{setting}'", f"write {allowed}")
        if name in _WHOLE_NUMBERS:
            if not (setting.isdecimal() and len(setting) < 9):
                raise InputError(f"the option {name} must be a whole number", f"write, say, {name} = 3")
            setting = int(setting)
        return attrs.evolve(self, **{name: setting})


def _column_line(text: str) -> tuple[str, Column]:
    """From the command line, where it is written as in a scenario but needs no quotes."""
    before, _, unit = text.rpartition(" in ")
    rest, unit = (before, unit) if before and units.parse_or_none(unit.lstrip("0123456789 *")) else (text, "")
    if not (match := re.fullmatch(r'column\s+([\w.]+)\s*(?:=\s*"?(.+?)"?)?\s*', rest)):
        raise InputError(f"cannot read '{text}'", 'write, say, --read "column flow=Q in cfs"')
    return match[1], Column.stated(match[2] or match[1], unit)


def read_options(given: Mapping[str, Any] | Iterable[str]) -> ReadOptions:
    """Options from a mapping, or from the command line's NAME=VALUE texts."""
    pairs = given.items() if isinstance(given, Mapping) else (text.partition("=")[::2] for text in given)
    options = ReadOptions()
    for name, value in pairs:
        options = options.set(name.strip(), value.strip().strip('"') if isinstance(value, str) else value)
    return options


def how_to_set(name: str, *values: str) -> str:
    """The fix that names an option, for a scenario and for the command line."""
    in_file = " or ".join(f"{name} = {v}" if v.lstrip("-").isdigit() else f'{name} = "{v}"' for v in values)
    return f"set the option {in_file} (in the data statement's braces, or as --read {name}={values[0]})"
