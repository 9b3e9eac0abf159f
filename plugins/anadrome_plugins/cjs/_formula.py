"""Formulas as in R, read by our own grammar. Nothing in one is ever run as Python."""

from __future__ import annotations

import functools
from typing import Any, NamedTuple

from lark import Lark, Token, Tree, UnexpectedInput

from anadrome import InputError, Place

_GRAMMAR = r"""
formula: "~"? terms
?terms: crossed | terms "+" crossed -> either | terms "-" crossed -> without | "-" crossed -> lacking
?crossed: nested | crossed "*" nested -> crossing
?nested: item | nested ":" item -> interaction
?item: NAME -> name | NUMBER -> number | call | "(" terms ")"

call: NAME "(" value ("," value)* ")"
?value: sum | sum COMPARISON sum -> operation
?sum: product | sum (PLUS | MINUS) product -> operation
?product: signed | product (TIMES | DIVIDED) signed -> operation
?signed: power | MINUS signed -> negative
?power: atom | atom POWER signed -> operation
?atom: NAME -> name | NUMBER -> number | TEXT -> text | call | "(" value ")" -> bracket

PLUS: "+"
MINUS: "-"
TIMES: "*"
DIVIDED: "/"
POWER: "^"
COMPARISON: /[<>]=?|[=!]=/
NAME: /[^\W\d_][\w.]*|`[^`]+`/
NUMBER: /[0-9]+(\.[0-9]*)?([eE][-+]?[0-9]+)?|\.[0-9]+/
TEXT: /"[^"]*"|'[^']*'/
%ignore /\s+/
"""
_MOST_PARTS = 200
_MOST_TERMS = 200


class Value(NamedTuple):
    """`kind` is name, number, text, call, operation, negative or bracket. `word` is its own token."""

    kind: str
    word: str
    parts: tuple[Value, ...] = ()

    def __str__(self) -> str:
        parts = [str(part) for part in self.parts]
        if self.kind == "operation":
            return self.word.join(parts)
        return {"call": f"{self.word}({', '.join(parts)})", "bracket": f"({''.join(parts)})"}.get(
            self.kind, self.word + "".join(parts)
        )


Term = tuple[Value, ...]


class Formula(NamedTuple):
    """The intercept is the empty term."""

    text: str
    terms: tuple[Term, ...]

    @property
    def variables(self) -> list[Value]:
        return list(dict.fromkeys(value for term in self.terms for value in term))


@functools.cache
def _parser() -> Lark:
    return Lark(_GRAMMAR, parser="lalr", start="formula")


def _value(tree: Tree[Token]) -> Value:
    word = "".join(str(child) for child in tree.children if isinstance(child, Token))
    return Value(
        str(tree.data), word.strip("`"), tuple(_value(child) for child in tree.children if isinstance(child, Tree))
    )


def _terms(tree: Any) -> dict[frozenset[Value], Term | None]:
    """The terms by their variables, with None for one that is taken away."""
    if tree.data == "number":
        if tree.children[0] not in ("0", "1"):
            raise InputError(f"'{tree.children[0]}' is no term", "put arithmetic inside I(), as in I(2*length)")
        return {frozenset(): () if tree.children[0] == "1" else None}
    if tree.data in ("name", "call"):
        return {frozenset([value := _value(tree)]): (value,)}
    *left, right = map(_terms, tree.children)
    first = left[0] if left else {}
    if tree.data in ("without", "lacking"):
        return first | dict.fromkeys(right)
    pairs = [
        tuple(dict.fromkeys(a + b)) for a in first.values() for b in right.values() if a is not None and b is not None
    ]
    products: dict[frozenset[Value], Term | None] = {frozenset(term): term for term in pairs}
    terms = {"either": first | right, "crossing": first | right | products, "interaction": products}[tree.data]
    if len(terms) > _MOST_TERMS:
        raise InputError(f"this formula has over {_MOST_TERMS} terms", "cross fewer variables")
    return terms


def parse_formula(text: str, option: str) -> Formula:
    try:
        tree = _parser().parse(text)
    except UnexpectedInput as error:
        ended = getattr(getattr(error, "token", None), "type", "") == "$END"
        column = len(text) + 1 if ended else (error.pos_in_stream or 0) + 1
        found = text[column - 1 : column]
        fix = (
            "write a power inside I(), as in I(length^2)"
            if found == "^"
            else "write terms such as: factor(year) + length"
        )
        message = f"unexpected '{found}' in the formula" if found else "the formula ends too soon"
        raise InputError(message, fix, Place(option, 1, column, 1, text)) from None
    try:
        if sum(1 for _ in tree.iter_subtrees()) > _MOST_PARTS:
            raise InputError("this formula is too long", "shorten it")
        terms = {frozenset[Value](): ()} | _terms(tree.children[0])
        if not (kept := sorted((term for term in terms.values() if term is not None), key=len)):
            raise InputError("this formula has no term", "write 1 for a constant")
    except InputError as error:
        raise error.at(Place(option, text=text)) from None
    return Formula(text.strip().removeprefix("~").strip(), tuple(kept))
