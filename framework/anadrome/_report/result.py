"""The result of any command, as Python sees it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from anadrome._core.errors import unknown
from anadrome._core.findings import Chart, Findings, json_ready, library_versions
from anadrome._core.step import Columns
from anadrome._report import answers, folder
from anadrome._report.destination import claimed
from anadrome._report.terminal import as_text

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_T = TypeVar("_T")
_FIGURES_IN_A_NOTEBOOK = 2


class _OnDemand(Mapping[str, _T], Generic[_T]):
    """The `spare` ones can be asked for, but are not listed."""

    def __init__(self, what: str, names: Sequence[str], make: Callable[[str], _T], spare: Sequence[str] = ()) -> None:
        self._what, self._names, self._make, self._spare = what, names, make, spare

    def __getitem__(self, name: str) -> _T:
        if name not in (*self._names, *self._spare):
            raise KeyError(str(unknown(self._what, name, self._names)).replace("\n  fix:", ";"))
        return self._make(name)

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __repr__(self) -> str:
        return f"<{self._what}s: {', '.join(self._names)}>"


class Result:
    """Tables, figures and a summary. It prints as text, and displays in a notebook.

    A plugin's command can make its own: `tables` are columns or rows, and those with `captions` are shown,
    after the sentences of its `answer`.
    """

    def __init__(
        self,
        title: str,
        tables: Mapping[str, Columns | Sequence[Mapping[str, Any]]],
        *,
        answer: Sequence[str] = (),
        captions: Mapping[str, str] | None = None,
        charts: Mapping[str, Chart] | None = None,
        summary: Mapping[str, Any] | None = None,
        warnings: Sequence[str] = (),
        record: Mapping[str, Any] | None = None,
    ) -> None:
        self._findings = Findings(title=title, kind="analysis", summary=dict(summary or {}), warnings=list(warnings))
        self._findings.record = {"versions": library_versions(), **(record or {}), "answer": list(answer)}
        # What must live as long as the tables do, such as the folder of a journal.
        self._holds: object = None
        self._drawn: dict[str, Figure] = {}
        for name, table in tables.items():
            self._findings.add(name, table, (captions or {}).get(name, ""))
        self._findings.charts = {name: c for name, c in (charts or {}).items() if c.table in self._findings.tables}
        self._findings.set_aside_empty_charts()

    @property
    def title(self) -> str:
        return self._findings.title

    @property
    def answer(self) -> list[str]:
        """The sentences with which its report opens."""
        return answers.answer(self._findings).sentences

    @property
    def summary(self) -> dict[str, Any]:
        """What --json prints."""
        return dict(json_ready(self._findings.summary | {"warnings": self._findings.warnings}))

    @property
    def warnings(self) -> list[str]:
        return list(self._findings.warnings)

    @property
    def metrics(self) -> dict[str, float]:
        """A run's metrics, as means over its replicates. One that does not exist is NaN."""
        metrics = self._findings.summary.get("metrics", {})
        return {name: math.nan if value is None else value for name, value in metrics.items()}

    @property
    def stages(self) -> pd.DataFrame:
        """A run's table of stages."""
        return self.tables["stages"]

    @property
    def tables(self) -> Mapping[str, pd.DataFrame]:
        def frame(name: str) -> pd.DataFrame:
            import pandas as pd

            return pd.DataFrame(self._findings.columns(name))

        return _OnDemand("table", list(self._findings.tables), frame)

    @property
    def figures(self) -> Mapping[str, Figure]:
        """Each is drawn once, so edits to it last, and are in the report that `save` writes."""
        findings = self._findings

        def figure(name: str) -> Figure:
            from anadrome._report.figures import draw

            if name not in self._drawn:
                self._drawn[name] = draw((findings.spare_charts | findings.charts)[name], findings)
            return self._drawn[name]

        return _OnDemand("figure", list(findings.charts), figure, list(findings.spare_charts))

    def save(self, out: str | Path, *, overwrite: bool = False, report: bool = True) -> None:
        """Write the folder that --out does."""
        with claimed(out, overwrite) as destination:
            destination.fill(self._findings, report, self._drawn)

    def __str__(self) -> str:
        return as_text(self._findings)

    def __repr__(self) -> str:
        return f"<Result of {self.title!r}, with the tables {', '.join(self._findings.tables)}>"

    def _repr_html_(self) -> str:
        from anadrome._report import figures, page

        findings = self._findings
        names = answers.answer(findings).charts[:_FIGURES_IN_A_NOTEBOOK]
        drawings = {
            name: figures.render(findings.charts[name], findings, self._drawn.get(name), False) for name in names
        }
        return page.render(self._findings, drawings, whole_page=False)


def result_of(findings: Findings, holds: object = None) -> Result:
    result = Result(findings.title, {})
    result._findings, result._holds = findings, holds
    return result


def exit_status(result: Result) -> int:
    """Not 0 if some of its cases failed."""
    return int(result._findings.record.get("status") or 0)


def load(out: str | Path) -> Result:
    """Open a folder that --out wrote."""
    return result_of(folder.read(Path(out).absolute()))
