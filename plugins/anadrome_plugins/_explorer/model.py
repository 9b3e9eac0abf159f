"""What the page asks of Anadrome, and the files that it gives back. Nothing here knows of the page."""

from __future__ import annotations

import hashlib
import re
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import attrs

import anadrome
from anadrome import InputError, Result, Scenario

Progress = Callable[[float, float | None], None]
_YEARS, _REPLICATES, _FEW_YEARS, _FEW_REPLICATES = 50, 200, 20, 20
_SLOW_CHECK = 0.06


class Request(NamedTuple):
    """`changes` has each changed param's value, as a scenario would write it."""

    text: str
    changes: tuple[tuple[str, str], ...]
    variant: str
    years: int | None
    replicates: int
    # Those that the text names.
    files: tuple[str, ...] = ()

    def contents(self) -> list[bytes]:
        """Digests of the files as they are now, which can change while the page is open."""
        return [hashlib.sha256(path.read_bytes()).digest() for path in map(Path, self.files) if path.is_file()]

    @property
    def baseline(self) -> Request:
        return self._replace(changes=(), variant="")


@attrs.frozen
class Project:
    """The scenario as it was opened. Its text may name the files under its folder, and those that it named then."""

    path: Path
    text: str
    files: tuple[Path, ...]
    plugins: tuple[str, ...]
    years: int | None
    replicates: int

    @classmethod
    def of(cls, scenario: str, plugins: tuple[str, ...], years: int | None, replicates: int | None) -> Project:
        summary = anadrome.check(scenario, plugins=plugins).summary
        start = time.process_time()
        anadrome.check(scenario, plugins=plugins)
        slow = time.process_time() - start > _SLOW_CHECK and not summary["projection"]
        path, *others = (Path(name).absolute() for name in summary["files"])
        years = years or ((_FEW_YEARS if slow else _YEARS) if summary["generations"] else None)
        replicates = replicates or (_FEW_REPLICATES if slow else _REPLICATES)
        return cls(path, anadrome.read_text(path), tuple(others), plugins, years, replicates)

    def _scenario(self, text: str) -> Scenario:
        return Scenario(text, name=self.path.name, folder=self.path.parent, within=[self.path.parent, *self.files])

    def check(self, text: str) -> dict[str, Any]:
        return anadrome.check(self._scenario(text), plugins=self.plugins).summary

    def run(self, request: Request, progress: Progress) -> Result:
        return anadrome.run(
            self._scenario(request.text),
            params=dict(request.changes),
            variant=request.variant or None,
            years=request.years,
            replicates=request.replicates,
            plugins=self.plugins,
            jobs=1,
            progress=progress,
        )

    def lines_at_fault(self, error: InputError) -> list[int]:
        return sorted({int(line) for line in re.findall(rf"(?m)^{re.escape(self.path.name)}:(\d+)", str(error))})

    def as_variant(self, request: Request) -> str:
        """The text, with a variant that gives the result on the page."""
        summary = self.check(request.text)
        name = next(
            name for n in range(1, 1_000) if (name := f"explored{f'_{n}' * (n > 1)}") not in summary["variants"]
        )
        lines = [f"{param} {'' if value.startswith('~') else '= '}{value}" for param, value in request.changes]
        chosen, note = summary["changes"].get(request.variant, []), ""
        if any(row["from_year"] for row in chosen):
            note = f"# The page also had the variant {request.variant}, which begins in a given year.\n"
        else:
            lines += [
                f"{row['param']} {'' if row['written'].startswith('~') else '= '}{row['written']}" for row in chosen
            ]
        options = (
            f"--variant {name}{f' --years {request.years}' * bool(request.years)} --replicates {request.replicates}"
        )
        body = "".join(f"  {line}\n" for line in lines)
        return (
            f"{request.text.rstrip()}\n\n# Keep this file beside {self.path.name}, and run it with {options}\n"
            f"{note}variant {name} {{\n{body}}}\n"
        )


def report_of(result: Result) -> bytes:
    with tempfile.TemporaryDirectory(prefix="anadrome-") as folder:
        result.save(Path(folder) / "result")
        return (Path(folder) / "result" / "report.html").read_bytes()
