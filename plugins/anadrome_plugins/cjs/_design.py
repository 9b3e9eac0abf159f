"""Sparse design matrices, with R's treatment contrasts and no column that the others already give."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from anadrome import Array, InputError
from anadrome_plugins.cjs._formula import Formula, Term
from anadrome_plugins.cjs._variables import Frame, atoms, evaluate

MOST_COLUMNS = 2_000
# The share of a column's sum of squares below which the columns before it are taken to explain it.
_ALIASED = 1e-12


class _Block(NamedTuple):
    """One term's columns: the combinations of factor levels that have one, as sorted keys."""

    term: Term
    keys: Array
    names: list[str]


def _cells(term: Term, frame: Frame) -> tuple[Array, Array, list[tuple[str, tuple[str, ...] | None]]]:
    """Each row's combination of levels as one number, the product of its numeric variables, and the levels."""
    key, product, variables = np.zeros(len(frame), np.int64), np.ones(len(frame)), []
    size = 1
    for value in reversed(term):
        covariate = evaluate(value, frame)
        variables.append((str(value), covariate.levels))
        if not np.isfinite(covariate.values).all():
            raise InputError(
                f"'{value}' is not a finite number for some fish", "look for a logarithm of 0 or a division by 0"
            )
        if covariate.levels is None:
            product = product * covariate.values
        else:
            key, size = (key * len(covariate.levels) + covariate.values.astype(np.int64), size * len(covariate.levels))
    if size > 2**60 or not (np.abs(product) < 1e100).all():
        raise InputError(f"the term '{':'.join(map(str, term))}' is too large", "rescale it, or cross fewer factors")
    return key, product, variables[::-1]


def _block(term: Term, frame: Frame) -> tuple[_Block, Array]:
    """Also, for each column, how many of its levels are the first of their factor."""
    key, _, variables = _cells(term, frame)
    rest = keys = np.unique(key)
    if len(keys) > MOST_COLUMNS:
        message = f"the term '{':'.join(map(str, term))}' has {len(keys):,} levels, past the limit of {MOST_COLUMNS:,}"
        raise InputError(message, "if it is a number, make sure that every cell of its column is one")
    labels, references = [], np.zeros(len(keys), int)
    for name, levels in variables:
        if levels is None:
            labels.append([name] * len(keys))
        else:
            rest, level = np.divmod(rest, len(levels))
            labels.append([f"{name}[{levels[n]}]" for n in level])
            references += level == level.min()
    return _Block(term, keys, [":".join(parts) for parts in zip(*labels, strict=True)] or ["(Intercept)"]), references


def _independent(gram: Array, order: Array) -> Array:
    """Which columns add something to those before them in `order`."""
    size = np.sqrt(np.diag(gram))
    size[size == 0] = 1
    scaled = (gram / np.outer(size, size))[np.ix_(order, order)]
    factor, kept = np.zeros_like(scaled), np.zeros(len(order), bool)
    for n in range(len(order)):
        column = scaled[n:, n] - factor[n:, :n] @ factor[n, :n]
        if column[0] > _ALIASED * (n + 1):
            factor[n:, n], kept[order[n]] = column / np.sqrt(column[0]), True
    return kept


def _refuse_uncentred(term: Term, frame: Frame) -> None:
    """A variable that hardly varies about its mean, such as a year, can look redundant when it is not."""
    for atom in (atom for value in term for atom in atoms(value)):
        values, levels, _ = frame(atom)
        if levels is None and 0 < values.std() < 0.01 * abs(values.mean()):
            message = f"'{atom}' is too far from 0 for the term '{':'.join(map(str, term))}' to be fitted reliably"
            raise InputError(message, f"write deviation({atom}) in its place")


class Design:
    """A formula's columns, as the fish at hand determine them. `aliased` terms added nothing."""

    def __init__(self, formula: Formula, frame: Frame) -> None:
        built = [_block(term, frame) for term in formula.terms]
        self._blocks = [block for block, _ in built]
        every = self.matrix(frame)
        if every.shape[1] > 2 * MOST_COLUMNS:
            raise InputError(f"'{formula.text}' has too many columns: {every.shape[1]:,}", "cross fewer factors")
        term = np.concatenate([np.full(len(block.keys), n) for n, block in enumerate(self._blocks)])
        # Within a term, the columns of reference levels come last, and so are the ones dropped.
        order = np.lexsort((np.concatenate([references for _, references in built]), term))
        kept = _independent((every.T @ every).toarray(), order)
        lost = ~kept & (np.concatenate([references for _, references in built]) == 0)
        for n in np.unique(term[lost]):
            _refuse_uncentred(self._blocks[n].term, frame)
        self._blocks = [
            _Block(block.term, block.keys[own], [name for name, used in zip(block.names, own, strict=True) if used])
            for n, block in enumerate(self._blocks)
            for own in [kept[term == n]]
        ]
        self.names = [name for block in self._blocks for name in block.names]
        self.aliased = [":".join(map(str, block.term)) for block in self._blocks if not block.names]

    def matrix(self, frame: Frame) -> Any:
        rows, columns, values, start = [], [], [], 0
        for block in self._blocks:
            key, product, _ = _cells(block.term, frame)
            used = np.isin(key, block.keys).nonzero()[0]
            rows.append(used)
            columns.append(start + np.searchsorted(block.keys, key[used]))
            values.append(product[used])
            start += len(block.keys)
        return sparse.csr_array(
            (np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))), (len(frame), start)
        )
