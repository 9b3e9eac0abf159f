"""Outcomes on disk, so that an experiment can resume and need not hold them.

journal.bin has the arrays. journal.jsonl names the experiment, and then says in a line for each block where they lie.
"""

from __future__ import annotations

import json
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from anadrome._core.dates import Array
from anadrome._core.errors import InputError
from anadrome._runs.attempts import Outcome


class _Stored(Mapping[str, Array]):
    """Arrays that are read each time that they are asked for. `places` has the offset and shape of each."""

    def __init__(self, path: Path, places: dict[str, Any]) -> None:
        self._path, self._places = path, places

    def __getitem__(self, name: str) -> Array:
        offset, shape = self._places[name]
        return np.fromfile(self._path, "<f8", math.prod(shape), offset=offset).reshape(shape)

    def __iter__(self) -> Iterator[str]:
        return iter(self._places)

    def __len__(self) -> int:
        return len(self._places)


class Journal:
    """The caller holds the folder's lock. With `overwrite`, another experiment's journal is discarded."""

    def __init__(self, folder: Path, fingerprint: str, overwrite: bool) -> None:
        self._index, self._data = folder / "journal.jsonl", folder / "journal.bin"
        self._header = f"{json.dumps({'experiment': fingerprint})}\n".encode()
        self._entries: dict[str, list[dict[str, Any]]] = {}
        header, *lines = (self._index.read_bytes() if self._index.exists() else b"").splitlines(keepends=True) or [b""]
        if lines and header != self._header and not overwrite:
            raise InputError(
                f"'{folder}' holds an unfinished experiment, and the scenario, its data, its plugins, the options or "
                "the installed versions have changed since, so it cannot be resumed",
                "undo the change, choose another --out, or pass --overwrite to start again",
            )
        self._index_end = self._data_end = 0
        if header == self._header:
            self._take_up(lines, self._data.stat().st_size if self._data.exists() else 0)

    def _take_up(self, lines: list[bytes], stored: int) -> None:
        for line in lines:
            # A kill can cut the last line short, and a crash of the machine can lose the end of either file.
            if not line.endswith(b"}\n") or b"\0" in line or (entry := json.loads(line))["end"] > stored:
                break
            self._index_end, self._data_end = (self._index_end or len(self._header)) + len(line), entry["end"]
            if entry["whole"]:
                self._entries[entry["block"]] = entry["outcomes"]

    def find(self, block: str) -> list[Outcome] | None:
        """A block in which anything failed is not found, and so is tried again."""
        if (outcomes := self._entries.get(block)) is None:
            return None
        return [
            Outcome(o["first"], o["runs"], _Stored(self._data, o["arrays"]), tuple(o["warnings"])) for o in outcomes
        ]

    def append(self, block: str, outcomes: list[Outcome]) -> list[Outcome]:
        """The same outcomes, no longer held in memory."""
        described = []
        with self._data.open("ab") as file:
            file.truncate(self._data_end)
            for outcome in outcomes:
                places = {}
                for name, array in outcome.arrays.items():
                    places[name] = (self._data_end, array.shape)
                    self._data_end += file.write(array.astype("<f8").tobytes())
                described.append(
                    {"first": outcome.first, "runs": outcome.runs, "warnings": outcome.warnings, "arrays": places}
                )
        whole = not any(outcome.failure for outcome in outcomes)
        line = json.dumps({"block": block, "whole": whole, "end": self._data_end, "outcomes": described})
        with self._index.open("ab") as file:
            file.truncate(self._index_end)
            self._index_end += file.write(self._header * (not self._index_end) + f"{line}\n".encode())
        return [
            outcome._replace(arrays=_Stored(self._data, about["arrays"]))  # type: ignore[arg-type]
            for outcome, about in zip(outcomes, described, strict=True)
        ]
