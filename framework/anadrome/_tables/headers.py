"""What a column's heading says: its name, its unit, and for a wide table its year."""

from __future__ import annotations

import functools
import re
from typing import NamedTuple

from anadrome._core import units
from anadrome._core.units import Unit
from anadrome._tables.labels import as_seen

_BRACKETED = re.compile(r"\s*[(\[]([^()\[\]]*)[)\]]")
_SUFFIXES = ("mm", "cm", "m", "km", "ft", "m2", "ha", "mg", "g", "kg", "cfs", "kcfs", "cms", "m3s", "percent")
_TEMPERATURE_WORDS = re.compile(r"temp|sst|^w?t$")
_TEMPERATURES = {"c": "degC", "f": "degF", "celsius": "degC", "fahrenheit": "degF"}
_OTHER_SPELLINGS = {"in": "inch", "pct": "%", "ft3/sec": "ft3/s", "ft^3/s": "ft3/s", "m^3/s": "m3/s"}
_MULTIPLIER = re.compile(
    r"(?<![^\W_])(?:in[ _])?(?:(?P<word>hundreds|thousands|millions|billions)|(?:[x×*] ?)?10(?:\^|\*\*)(?P<power>\d)"
    r"|(?:[x×*] ?(?P<times>1(?:,?000)+)|(?P<zeros>['’]000|(?:1,?)?000(?:,?000)*(?=['’]?s)))(?:['’]?s)?)"
    r"(?![^\W_])(?:[ _]of\b)?",
    re.IGNORECASE,
)
# In brackets, a bare "thousand" or "1000" is one too.
_BRIEF_MULTIPLIER = re.compile(r"(?:(?P<word>thousand|million)|(?P<times>1(?:,?000)+))(?![\w.,])", re.IGNORECASE)
_WORDS = {"hundred": 1e2, "thousand": 1e3, "million": 1e6, "billion": 1e9}
_YEAR_HEADING = re.compile(r"[XxYy]?((?:18|19|20|21)\d\d)(?:[:_ ]\s*([A-Za-z°(].*))?|(.*[A-Za-z)])[:_ ]((?:19|20)\d\d)")


class Heading(NamedTuple):
    """`name` is the heading as an identifier, and `stem` is that without a unit's suffix."""

    text: str
    name: str
    stem: str
    unit: Unit | None
    # True where the unit is only inferred from a suffix such as _mm.
    inferred: bool
    # True where the unit is stated so tersely that a scenario may be reading the column as a plain number.
    terse: bool = False
    # True for a spreadsheet's percentages, whose cells hold the fractions.
    fractions: bool = False
    # What it says to multiply by, as "(thousands)" does.
    factor: float = 1.0
    aliases: tuple[str, ...] = ()


def identifier(text: str) -> str:
    return "_".join(re.findall(r"[^\W_]+", as_seen(text).lower()))


@functools.lru_cache(maxsize=4096)
def unit_of(text: str) -> Unit | None:
    """The unit that people mean by `°F`, `deg C`, `CFS` or `m³/s`, if any."""
    plain = units.plain_spelling(text.strip("()[] ")[:40])
    if degrees := re.fullmatch(r"(?:deg(?:rees?)?\.?|\*)?[ _]?(c|f|celsius|fahrenheit)", plain.lower()):
        return units.parse(_TEMPERATURES[degrees[1]])
    if not plain or plain == "1":
        return None
    plain = _OTHER_SPELLINGS.get(plain.lower(), plain.replace(" per ", "/"))
    return units.parse_or_none(plain) or units.parse_or_none(plain.lower())


def multiplier_in(text: str, bracketed: bool = False) -> tuple[float, str]:
    """The factor that words such as "thousands" or "x 1000" stand for, and the text without them."""
    match = _MULTIPLIER.search(text[:300]) or (bracketed and _BRIEF_MULTIPLIER.match(text))
    if not match or re.search(r"(per|/|\d) ?$", text[: match.start()]):
        return 1.0, text
    rest = (text[: match.start()] + text[match.end() :]).strip(" _,")
    if match.re is _BRIEF_MULTIPLIER and rest.lower() not in ("", "fish") and not unit_of(rest):
        return 1.0, text
    kind, said = next((kind, said) for kind, said in match.groupdict().items() if said)
    factor = _WORDS.get(said.lower().rstrip("s")) or 10.0 ** (int(said) if kind == "power" else said.count("0"))
    return factor, rest


def is_unit(text: str) -> bool:
    """Whether a cell can be nothing else. One letter or `year` is more likely a sex, a flag or a column's name."""
    word, (factor, rest) = text.strip().lower(), multiplier_in(text)
    if factor != 1:
        return len(rest.split()) < 2
    return len(word) > 1 and word not in ("year", "day", "hour", "in", "yr") and unit_of(text) is not None


def year_heading(text: str) -> tuple[int, str]:
    """The year in a wide table's heading, or 0, and what the heading says besides."""
    match = _YEAR_HEADING.fullmatch(text) if len(text) < 200 else None
    if match and match[2] and not re.search(r"[:(]", text) and " " in text:
        return 0, ""
    return (int(match[1] or match[4]), match[2] or match[3] or "") if match else (0, "")


@functools.lru_cache(maxsize=8192)
def parse_heading(text: str) -> Heading:
    brackets = [multiplier_in(inner, bracketed=True) for inner in _BRACKETED.findall(text)]
    unit = next((found for _, inner in brackets if (found := unit_of(inner))), None)
    outside, bare = multiplier_in(whole := _BRACKETED.sub("", text).strip() or text)
    factor, bare = max([outside if bare else 1.0, *(own for own, _ in brackets)]), bare or whole
    before, comma, after = bare.rpartition(",")
    if comma and (found := unit_of(after)):
        unit, bare = unit or found, before
    if marked := re.search(r"\s*(%|[°º˚]\s?[CF]|\bdeg(?:rees)? ?[CF])$", bare, re.IGNORECASE):
        unit, bare = unit or unit_of(marked[1]), bare[: marked.start()] or bare
    name = identifier(bare)
    stem, _, suffix = name.rpartition("_")
    thermal = suffix in ("degc", "degf") or (suffix in _TEMPERATURES and _TEMPERATURE_WORDS.search(stem))
    if stem and (thermal or suffix in _SUFFIXES):
        return Heading(text, name, stem, unit or unit_of(suffix), unit is None, factor=factor)
    terse = bool(unit and (factor != 1 or re.search("acre|mile", unit.name)))
    return Heading(text, name, name, unit, False, terse, factor=factor)
