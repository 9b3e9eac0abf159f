"""Changes to a scenario from outside its files, and the order in which they take effect."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple, TypeAlias

from anadrome._core.errors import Place, unknown
from anadrome._language import syntax
from anadrome._language.outline import Outline
from anadrome._language.parser import parse_assignment
from anadrome._language.syntax import Name, Node, Param
from anadrome._language.values import Turn

# What stands for the file of a setting.
SETTING = "setting"
_MOST_NAMED = 3


class Applied(NamedTuple):
    """One of the scenario's own, or else these settings from this year on."""

    name: str
    settings: tuple[str, ...] | None = None
    since: int = 0


# A text is such as "smolt_length=120 mm".
Change: TypeAlias = str | Turn | Applied


def applying(variant: str | None) -> tuple[Applied, ...]:
    return (Applied(variant),) if variant else ()


def _as_param(change: str | Turn) -> Param:
    if isinstance(change, str):
        return parse_assignment(change, SETTING)
    line = str(change)
    name = Place(SETTING, 1, 1, len(change.name), line)
    value = Node("turn", change, (), Place(SETTING, 1, len(change.name) + 2, len(change.text), line))
    if change.scaled:
        value = Node("binary", "*", (Node("path", (change.name.rpartition(".")[2],), (), name), value), value.place)
    return Param(Name(change.name, name), value)


def _of_a_variant(variant: Applied, written: Mapping[str, syntax.Variant]) -> list[Param]:
    if variant.settings is not None:
        params = [_as_param(text)._replace(since=variant.since) for text in variant.settings]
    elif variant.name in written:
        params = list(written[variant.name].params)
    else:
        raise unknown("variant", variant.name, written)
    return sorted(params, key=lambda param: param.name.text.count(".") == 1)


def in_order(changes: Iterable[Change], variants: Mapping[str, syntax.Variant]) -> list[Param]:
    """As given, but a setting for one population comes after those for all. A variant builds on what is before it."""
    params: list[Param] = []
    narrow: list[Param] = []
    for change in changes:
        if isinstance(change, Applied):
            own = _of_a_variant(change, variants)
            narrow = [one for one in narrow if all(one.name.text != other.name.text for other in own)]
            params += own
        elif (param := _as_param(change)).name.text.count(".") == 1:
            params.append(param)
            narrow.append(param)
        else:
            # An elasticity's nudge is to the scenario as it stands.
            nudge = isinstance(change, Turn) and change.scaled
            beating = [one for one in narrow if one.name.text.partition(".")[2] == param.name.text and not nudge]
            params = [*(one for one in params if one not in beating), param, *beating]
    return params


def _owners(definitions: Sequence[Param]) -> list[str]:
    """The populations whose own values still hold after all these definitions."""
    owners: list[str] = []
    for param in definitions:
        if param.population:
            owners.append(param.population)
        elif not param.builds_on_itself:
            owners.clear()
    return list(dict.fromkeys(owners))


def wiped(outline: Outline, changes: Sequence[Change]) -> Iterator[str]:
    """Warnings of settings and variants that take the place of populations' own values."""
    given = in_order(changes, outline.variants)
    names = {param.name.text for param in given}
    for param in given:
        name, place = param.name.text, param.name.place
        lost = [owner for owner in _owners(outline.params.get(name, ())) if f"{owner}.{name}" not in names]
        if lost and not param.builds_on_itself:
            listed = ", ".join(lost[:_MOST_NAMED]) + ", ..." * (len(lost) > _MOST_NAMED)
            yield f"{place}: " * (place.file != SETTING) + (
                f"setting '{name}' replaces the populations' own values of it ({listed}); to keep their differences, "
                f"scale it, as in {name}={name}*1.5, or set one population's, as {lost[0]}.{name}"
            )
