"""What a fit learned, in sentences."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from anadrome._core.findings import Findings, counted
from anadrome._report.wording import amount, exists, listed, with_unit

Row = Mapping[str, Any]
_MOST_METRICS, _MOST_PARAMS = 6, 5


def _values(rows: Sequence[Row], keys: tuple[str, str, str], most: int) -> str:
    def said(name: str, unit: str, middle: Any, low: Any, high: Any) -> str:
        shown = middle if isinstance(middle, str) else with_unit(middle, unit)
        known = all(isinstance(end, str) or exists(end) for end in (low, high))
        return f"{name} is {shown} ({f'{amount(low)} to {amount(high)}' if known else 'no interval'})"

    return listed([said(row["param"], row["unit"], *(row.get(key) for key in keys)) for row in rows], most)


def _learned(summary: Row) -> Iterator[str]:
    posterior, metrics = (
        summary.get("posterior") or {},
        {row["param"] for row in summary["estimates"] if row["lower_bound"] is None},
    )
    rows, keys = posterior.get("params") or summary["estimates"], ("median", "q05", "q95")
    lead = "By the posterior's medians, with 90 % intervals, "
    if not posterior.get("params"):
        lead, keys = "By maximum likelihood, with 90 % intervals, ", ("estimate", "low", "high")
    for of_metrics, most in ((True, _MOST_METRICS), (False, _MOST_PARAMS)):
        if own := [row for row in rows if (row["param"] in metrics) == of_metrics]:
            yield f"{lead}{_values(own, keys, most)}."
            lead = "Of the params, "
    if vague := posterior.get("little_learned"):
        yield f"The data say little of {listed(vague)}, beyond what the prior said."


def sentences(findings: Findings) -> Iterator[str]:
    summary, latent = findings.summary, listed(findings.record.get("latent") or [])
    posterior, params = summary.get("posterior"), sum(row["lower_bound"] is not None for row in summary["estimates"])
    fitted = f"{counted(params, 'param')} to {counted(summary['observations'], 'observation')}"
    if not summary["converged"] and not (posterior and posterior["trusted"]):
        yield f"The fit of {fitted} did not converge, so the numbers below are not estimates."
        return
    if posterior and not posterior["trusted"]:
        yield "The posterior cannot be trusted, and is withheld."
    yield from _learned(summary)
    aic = f"The AIC is {summary['aic']:,.1f}." if summary["converged"] else "The likelihood's maximum was not found."
    yield f"Fitted {fitted}{f', with {latent} as latent' * bool(latent)}. {aic}"
    if start := (projection := summary.get("projection", {})).get("start"):
        how = f"draws from {projection['drawn_from']}" if "drawn_from" in projection else "this uncertainty"
        yield f"projection.scn, which --out saves, carries on from {start} with {how}."
