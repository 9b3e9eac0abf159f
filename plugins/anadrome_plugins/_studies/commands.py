"""The commands that run the four studies again."""

from __future__ import annotations

import importlib
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from anadrome import emit, output_options

if TYPE_CHECKING:
    from anadrome import Result

STUDIES = ("anderson", "mogensen", "emmett", "zabel")


def _reproduce(name: str, **options: Any) -> Result:
    with warnings.catch_warnings():
        # The published tables have columns that only label their cases.
        warnings.filterwarnings("ignore", ".*only label the cases")
        result: Result = importlib.import_module(f"{__package__}.{name}").reproduce(**options)
    return result


@click.command()
@click.argument("name", type=click.Choice(STUDIES))
@click.option("--seed", type=click.IntRange(min=0), default=1, show_default=True)
@click.option("--returns", metavar="FILE", help="For anderson: fit a table of fish, with length and adult_return.")
@output_options
def study(name: str, seed: int, returns: str | None, **output: Any) -> None:
    """Run a published study again, with its tables and figures."""
    if returns and name != "anderson":
        raise click.UsageError("only the study anderson takes --returns")
    emit(_reproduce(name, seed=seed, progress=True, **({"returns": returns} if returns else {})), **output)


@click.command()
@click.option(
    "--update", type=click.Path(exists=True, dir_okay=False, path_type=Path), help="Rewrite the tables in this page."
)
def validate(update: Path | None) -> None:
    """Set the four studies' published values beside ours."""
    from anadrome_plugins._studies.comparison import as_markdown, with_tables

    if update:
        with_tables(update, "")
    tables = as_markdown([_reproduce(name, seed=1, progress=True) for name in STUDIES])
    if update:
        update.write_text(with_tables(update, tables), encoding="utf-8")
    else:
        click.echo(tables)
