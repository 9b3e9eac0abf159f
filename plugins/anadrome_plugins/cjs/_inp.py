"""Program MARK's .inp format: a history, a frequency for each group, covariates, and a semicolon."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

import numpy as np

from anadrome import Array, InputError, Place
from anadrome_plugins.cjs._captures import Captures, Covariate, parse_histories

_COMMENT = re.compile(r"/\*.*?(\*/|\Z)", re.DOTALL)
_GROUP_LABEL = re.compile(r"\s*glabel\s*\(\s*(\d{1,3})\s*\)\s*=\s*(.*?)\s*", re.IGNORECASE | re.DOTALL)
_OTHER_DATA = re.compile(r"\s*(known fate|recovery matrix|nest survival)", re.IGNORECASE)
_NAMES = re.compile(r"/\* (group|covariate) columns: (.*?) \*/")


def _records(text: str, name: str) -> tuple[list[list[str]], list[int], dict[int, str]]:
    """Each record's fields and line, and the groups' labels by number."""

    def blanked(comment: re.Match[str]) -> str:
        if not comment[1]:
            place = Place(name, text.count("\n", 0, comment.start()) + 1)
            raise InputError("this comment is never closed", "end it with */", place)
        return " " + "\n" * comment[0].count("\n")

    records, lines, labels, line = [], [], {}, 1
    *statements, rest = _COMMENT.sub(blanked, text).replace("−", "-").split(";")
    for statement in statements:
        if label := _GROUP_LABEL.fullmatch(statement):
            labels[int(label[1])] = label[2].strip("'\"")
        elif other := _OTHER_DATA.match(statement):
            place = Place(name, line + statement[: other.end()].count("\n"))
            raise InputError(
                f"these are {other[1].lower()} data, which a CJS model cannot fit", "fit them in MARK", place
            )
        elif fields := statement.split():
            records.append(fields)
            lines.append(line + statement[: len(statement) - len(statement.lstrip())].count("\n"))
        line += statement.count("\n")
    if rest.strip():
        place = Place(name, line + rest[: len(rest) - len(rest.lstrip())].count("\n"), text=rest.strip().split("\n")[0])
        raise InputError("this record does not end with a semicolon", "add one", place)
    if not records:
        raise InputError("this file is empty: it holds no history", "give records such as: 101 1;", Place(name))
    return records, lines, labels


def _count_groups(numbers: Array, histories: Sequence[str], name: str) -> int:
    """How many of the columns are frequencies, where the file leaves no doubt."""
    whole = (numbers == np.rint(numbers)).all(axis=0)
    groups = len(whole) if whole.all() else max(1, int(whole.argmin()))
    # A row for each fish has one frequency that is not 0, so further whole numbers are likely covariates.
    one_fish = any((np.abs(numbers[:, :n]).sum(axis=1) == 1).all() for n in range(1, groups))
    repeated = len(set(histories)) < len(histories) and (np.count_nonzero(numbers[:, :groups], axis=1) > 1).any()
    if one_fish or repeated:
        message = f"its {groups} columns of whole numbers could be frequencies of groups, or covariates"
        raise InputError(
            message, "say which, with --groups, or with --covariates and a name for every one", Place(name)
        )
    return groups


def parse_inp(text: str, name: str, groups: Sequence[str], covariates: Sequence[str]) -> Captures:
    """`groups` and `covariates` name the columns, where the file's own comments do not."""
    records, lines, labels = _records(text, name)

    def place(row: int) -> Place:
        return Place(name, lines[row], text=" ".join(records[row]))

    histories = [fields[0] for fields in records]
    seen = parse_histories(histories, place)
    width = len(records[0]) - 1
    numbers = np.empty((len(records), width))
    for row, fields in enumerate(records):
        if len(fields) != width + 1 or not width:
            message = (
                f"this record has {len(fields) - 1} number{'s' * (len(fields) != 2)}"
                + f", but the first has {width}" * bool(row)
            )
            raise InputError(message, "give each a frequency for every group, and a semicolon", place(row))
        try:
            numbers[row] = fields[1:]
        except ValueError:
            numbers[row] = np.nan
    if not (finite := (np.abs(numbers) < 1e15).all(axis=1)).all():
        raise InputError(
            "something here is no number", "write numbers, with a decimal point", place(int(finite.argmin()))
        )
    if not (groups or covariates):
        stated = {kind: [part.strip() for part in names.split(",")] for kind, names in _NAMES.findall(text[:100_000])}
        groups, covariates = stated.get("group", ()), stated.get("covariate", ())
        if len(groups) + len(covariates) != width:
            groups, covariates = (), ()
    if labels and not groups:
        size = max(*labels, width - len(covariates) if covariates else 0)
        size = size if covariates or size > 1 else _count_groups(numbers, histories, name)
        groups = [labels.get(n) or str(n) for n in range(1, size + 1)]
    count = len(groups) or (width - len(covariates) if covariates else _count_groups(numbers, histories, name))
    if not 1 <= count <= width or (covariates and count + len(covariates) != width):
        message = (
            f"its records have {width} number{'s' * (width != 1)}, which does not fit the groups and covariates named"
        )
        raise InputError(message, "name one for each column after the history", Place(name))
    if not groups and covariates and count != (likely := _count_groups(numbers[:, :count], histories, name)):
        message = f"it has {width - likely} columns of covariates, and {len(covariates)} of them are named"
        raise InputError(message, "name every one, in order", Place(name))
    rows, group = numbers[:, :count].nonzero()
    if not len(rows):
        raise InputError("every frequency is 0", "give some fish", Place(name))
    names = list(covariates) or [f"cov{n + 1}" for n in range(width - count)]
    columns = {"group": Covariate(group.astype(float), tuple(groups) or tuple(str(n + 1) for n in range(count)))}
    columns |= {column: Covariate(numbers[rows, count + n]) for n, column in enumerate(names)}

    def covariate(column: str) -> Covariate:
        if column not in columns:
            fix = f"use one of: {', '.join(columns)}; --covariates names the columns after the frequencies"
            raise InputError(f"unknown column '{column}'", fix, Place(name))
        return columns[column]

    note = f"read {count} group{'s' * (count != 1)}" + f" and the covariates {', '.join(names)}" * bool(names)
    freq = numbers[rows, group]
    return Captures(name, seen[rows], np.abs(freq), freq < 0, list(columns), covariate, [note])


def format_inp(
    captures: Captures, rows: Array, group: Array, groups: Sequence[str], covariates: Mapping[str, Array]
) -> str:
    def comment(kind: str, names: Sequence[str]) -> str:
        safe = ", ".join(re.sub(r"[^\w .+-]", "_", name) for name in names)
        return f"/* {kind} columns: {safe} */\n" if names else ""

    signed = np.zeros((len(rows), len(groups)))
    signed[np.arange(len(rows)), group] = np.where(captures.removed, -captures.freq, captures.freq)[rows]
    numbers = np.column_stack([signed, *(values[rows] for values in covariates.values())]).tolist()
    digits = (captures.seen[rows] + np.uint8(ord("0"))).view(f"S{captures.occasions}").ravel().astype(str)
    lines = (
        f"{ch} {' '.join(repr(x).removesuffix('.0') for x in row)};\n" for ch, row in zip(digits, numbers, strict=True)
    )
    return comment("group", groups) + comment("covariate", list(covariates)) + "".join(lines)
