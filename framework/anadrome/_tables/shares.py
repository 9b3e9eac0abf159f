"""A value for each pair of populations, as a square or as a list: the shares that stray, or correlations."""

from __future__ import annotations

import re

import numpy as np

from anadrome._core.dates import Array
from anadrome._core.errors import InputError, Place, unknown
from anadrome._tables.keys import Groups, Use, one_value_each
from anadrome._tables.labels import positions
from anadrome._tables.parts import population_columns
from anadrome._tables.sheet import Sheet

_DESTINATION = re.compile(r"(?!.*(?:from|origin))(?:to|into|dest\w*|recipient|receiv\w*)(?:_\w+)?")
_ORIGIN = re.compile(r"(?:from|origin|natal|source|donor|home)(?:_\w+)?")
_MOST_ROUNDING = 0.03


def _populations(table: Sheet, column: str) -> Array:
    table.require(table.use(column))
    if (found := positions(cells := table.names(column), table.populations)).min() < 0:
        fix = f"use one of: {', '.join(table.populations[:24])}; or leave its row out with `where`"
        raise unknown("population", cells[found.argmin()], table.populations, table.place(int(found.argmin())), fix)
    return found


def _by_key(table: Sheet, groups: Groups, column: str, labels: dict[str, Array]) -> Array:
    """The column's values by group, and by the population in each column of `labels`."""
    shape = (len(groups), *[len(table.populations)] * len(labels))
    key = np.ravel_multi_index((groups.of_row.clip(0), *labels.values()), shape)
    keys = [*groups.columns, *(table.columns[table.find(name)] for name in labels)]
    use = Use(
        table.use(column),
        " and ".join(filter(None, keys)) or "population",
        keys,
        column in table.options.counts,
        blank="",
    )
    values, size = table.numbers(column, ""), int(np.prod(shape))
    return one_value_each(table, use, np.where(groups.of_row < 0, -1, key), size, values).reshape(shape)


def _pairs(table: Sheet, groups: Groups, first: str, second: str) -> Array:
    keys = [*groups.columns, *(table.columns[table.find(name)] for name in (first, second))]
    numeric = [
        one.text for n, one in enumerate(table.headings) if one.text and one.name not in keys and table.holds_numbers(n)
    ]
    if "share" not in table and len(numeric) != 1:
        fix = f'name it in the data statement\'s braces: column share = "{(numeric or ["HEADING"])[-1]}"'
        raise InputError("this lists pairs of populations, but no one column of shares", fix, Place(table.name))
    labels = {name: _populations(table, name) for name in (first, second)}
    return _by_key(table, groups, "share" if "share" in table else numeric[0], labels)


def _square(table: Sheet, groups: Groups, side: str, across: dict[str, int]) -> Array:
    labels, size = {side: _populations(table, side)}, len(table.populations)
    shares = np.full((len(groups), size, size), np.nan)
    if len(set(across.values())) < len(across):
        raise InputError("two columns name one population", "remove one of them", Place(table.name))
    for column, population in across.items():
        shares[:, :, population] = _by_key(table, groups, column, labels)
    return shares


def _rounding(shares: Array) -> float:
    """By how much shares that are written as these are can miss 1."""
    places = next((n for n in range(2, 7) if np.allclose(shares.round(n), shares, rtol=0, atol=1e-12)), 7)
    return min(max(shares.shape[-1] * 0.5 * 10.0**-places, 1e-6), _MOST_ROUNDING) + 1e-12


def _add_up(shares: Array) -> Array:
    return np.asarray((np.abs(shares.sum(axis=-1) - 1) <= _rounding(shares)) & (shares.min(axis=-1) >= 0))


def _from_the_side(table: Sheet, shares: Array, side: str, other: str) -> bool:
    """Whether the origins are in the column `side`. The sums decide, and then the headings."""
    sides, tops = _add_up(shares), _add_up(shares.swapaxes(1, 2))
    names = [table.columns[table.find(name)] if name else "" for name in (side, other)]
    said_to = bool(_DESTINATION.fullmatch(names[0]) or _ORIGIN.fullmatch(names[1]))
    said_from = bool(_ORIGIN.fullmatch(names[0]) or _DESTINATION.fullmatch(names[1]))
    turned = (tops.all() and not sides.all() and not said_from) or (said_to and tops.sum() >= sides.sum())
    if turned:
        sure = said_to and (bool(other) or not sides.all() or np.array_equal(shares, shares.swapaxes(1, 2)))
        said = f"'{side}' was read as where fish go to, and not where they come from"
        (table.account.note if sure else table.account.warn)(said + "; if that is wrong, head it 'from'" * (not sure))
    return not turned


def _refusal(table: Sheet, groups: Groups, shares: Array, side: str, strange: list[str]) -> InputError:
    group, origin = np.argwhere(~_add_up(shares))[0].tolist()
    own, name = shares[group, origin], table.populations[origin] + groups.said(group)
    rows: Array | list[int] = (
        np.flatnonzero((_populations(table, side) == origin) & (groups.of_row == group)) if side else []
    )
    place = table.place(rows[0]) if len(rows) else Place(table.name)
    if strange and own.sum() < 1 and (own.any() or len(rows)):
        return unknown("population", strange[0], table.populations, Place(table.name))
    if not own.any():
        return InputError(f"this table has no shares for fish from {name}", "give them, even if all stay", place)
    message = f"the shares of fish from {name} add up to {own.sum():.7g}, but must be 0 or more and add up to 1"
    turned = _add_up(shares.swapaxes(1, 2)).all()
    return InputError(message, "if the columns are the origins, head the first 'to'" if turned else "mend them", place)


def _between_populations(table: Sheet, groups: Groups) -> tuple[Array, str, str]:
    """By group and by two populations, NaN where blank; and the columns that name those, of which a square has one."""
    names = [heading.text for heading in table.headings]
    bare = [name if name in table.populations else re.sub(r"\s*\(?%\)?$|^X(?=\d)", "", name) for name in names]
    renamed = {table.heading(name).text: name for name in table.options.column}
    bare = [renamed.get(name, own) for name, own in zip(names, bare, strict=True)]
    across = {name: n for name, n in zip(names, positions(bare, table.populations).tolist(), strict=True) if n >= 0}
    used = [*groups.columns, *(table.columns[names.index(name)] for name in across)]
    side, *others = population_columns(table, used) or names[:1]
    listed = bool(others) and not across
    shares = _pairs(table, groups, side, others[0]) if listed else _square(table, groups, side, across)
    return shares, side, others[0] if listed else ""


def build_correlations(table: Sheet) -> Array:
    """Each pair need be given only once."""
    given, names = _between_populations(table, Groups.of(table))[0][0], table.populations
    found = np.where(np.isnan(given), np.where(np.eye(len(names)), 1, given.T), given)
    faults = {
        "is missing": np.isnan(found),
        "is not from -1 to 1": np.abs(found) > 1,
        "has two values": np.abs(found - found.T) > 1e-9,
        "is not 1": np.diag(np.diag(found) != 1),
    }
    for fault, pairs in faults.items():
        for one, other in np.argwhere(pairs)[:1].tolist():
            fix = "give each pair one correlation, which can be 0"
            raise InputError(f"the correlation of {names[one]} with {names[other]} {fault}", fix, Place(table.name))
    return found


def build_shares(table: Sheet, groups: Groups) -> Array:
    """By group, origin and destination."""
    shares, side, other = _between_populations(table, groups)
    shares, names = np.nan_to_num(shares), [heading.text for heading in table.headings]
    if shares.max() > 1.5 and (_add_up(shares / 100).any() or _add_up(shares.swapaxes(1, 2) / 100).any()):
        shares = shares / 100
        table.account.note("the shares were read as percentages")
    if not _from_the_side(table, shares, side, other):
        shares, side = shares.swapaxes(1, 2), other
    if not _add_up(shares).all():
        unused = (n for n, name in enumerate(names) if name and name not in table.account.used)
        strange = [names[n] for n in unused if table.holds_numbers(n) and "total" not in table.columns[n]]
        raise _refusal(table, groups, shares, side, strange)
    if np.abs((sums := shares.sum(axis=-1, keepdims=True)) - 1).max() > 1e-6:
        table.account.note("shares that miss 1 by rounding were scaled to add up to it")
    return np.asarray(shares / sums)
