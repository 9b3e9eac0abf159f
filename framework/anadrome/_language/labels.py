"""Values that are one of some names, such as populations, and how those of two lists meet."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from anadrome._core.errors import Lacking, unknown
from anadrome._engine.context import Context, first_needed
from anadrome._language.values import NUMBER, TEXT, Expression, Type, depending, literal, mismatch
from anadrome._tables.labels import positions


def _relabelled(value: Expression, wanted: Type, what: str, lenient: bool) -> Expression:
    """A number stands for the label that is that number. One that is no label here is -1 if `lenient`."""
    if value.type == NUMBER:
        numbered = sorted((int(label), n) for n, label in enumerate(wanted.labels) if label.isdecimal())
        known, found = np.array(numbered).reshape(-1, 2).T
    else:
        known, found = np.arange(len(value.type.labels)), positions(value.type.labels, wanted.labels)
    if not (found >= 0).any():
        raise mismatch(value, wanted, what)

    def evaluate(context: Context) -> Any:
        position = known[:-1].searchsorted(own := value.evaluate(context))
        label = np.where(known[position] == own, found[position], -1) + 0.0 * own
        if not (lenient and value.varies) and (strange := first_needed(context, label < 0, own)):
            name = value.type.labels[int(strange[0])] if value.type.labels else f"{strange[0]:g}"
            raise Lacking(*unknown(f"value of {what}", name, wanted.labels, value.place).args)
        return label if lenient else np.where(label < 0, np.nan, label)[()]

    result = depending(wanted, evaluate, value.place, [value])
    return attrs.evolve(result, discrete=True)


def as_label(value: Expression, wanted: Type, what: str, lenient: bool = False) -> Expression:
    """The value as one of that type. A label may be written as text, or come from a table's column."""
    if value.type == wanted:
        return value
    if wanted.kind == "label" and value.type == TEXT and not value.varies:
        if (found := positions([value.constant], wanted.labels)[0]) < 0:
            raise unknown("value", value.constant, wanted.labels, value.place)
        return attrs.evolve(literal(wanted, float(found), value.place), params=value.params)
    if wanted.kind == "label" and (value.type == NUMBER or value.type.kind == "label"):
        return _relabelled(value, wanted, what, lenient)
    raise mismatch(value, wanted, what)


def in_common(values: Sequence[Expression], what: str, lenient: bool = False) -> list[Expression]:
    """If any is a label, all of them as labels of one list."""
    lists = sorted((value.type.labels for value in values if value.type.kind == "label"), key=len, reverse=True)
    labels = lists[0] if lists else ()
    for own in lists[1:]:
        labels += tuple(label for label, n in zip(own, positions(own, labels), strict=True) if n < 0)
    return [as_label(value, Type("label", labels=labels), what, lenient) if lists else value for value in values]
