"""The commands that help to write scenarios and plugins."""

from __future__ import annotations

from pathlib import Path

import click

from anadrome._core.errors import InputError, unknown, warn


@click.command()
@click.argument("name", required=False)
@click.option("--plugin", "files", multiple=True, metavar="FILE.py", help="Load processes from this file too.")
@click.option("--markdown", is_flag=True, help="Print the whole catalogue as Markdown.")
def plugins(name: str | None, files: tuple[str, ...], markdown: bool) -> None:
    """List the processes that a scenario can use, or explain one."""
    from anadrome._core.interfaces import name_of
    from anadrome._core.registry import Registry, portable
    from anadrome._report import catalogue

    registry = Registry(portable(files))
    for problem in registry.problems:
        warn(problem)
    entries = [entry for entry in registry.entries() if name in (None, name_of(entry.process))]
    if name and not entries:
        raise unknown("process", name, (name_of(entry.process) for entry in registry.entries()))
    if markdown:
        click.echo(catalogue.as_markdown(entries), nl=False)
    else:
        click.echo("\n\n".join(map(catalogue.explain, entries)) if name else catalogue.listing(entries))


@click.command()
@click.argument("name", required=False)
@click.argument("folder", metavar="[DIR]", default=".")
def examples(name: str | None, folder: str) -> None:
    """List the shipped scenarios, or copy one with its data, to edit."""
    from anadrome._language import shipped
    from anadrome._language.inputs import gather
    from anadrome._language.scenario import ScenarioFiles

    scenarios = shipped.examples()
    if name is None:
        for key, path in scenarios.items():
            click.echo(f"{key:<{max(map(len, scenarios)) + 2}}{ScenarioFiles(gather(path, {})).outline.title}")
        return
    if (stem := name.removesuffix(".scn")) not in scenarios:
        raise unknown("example", name, scenarios)
    files = {Path(path).name: content for path, content in gather(scenarios[stem], {}).contents.items()}
    # Tables of cases and observations belong to the scenarios that mention them.
    mentioned = b" ".join(files.values())
    files |= {
        path.name: path.read_bytes() for path in shipped.folder().glob("*.csv") if path.name.encode() in mentioned
    }
    write_new_files(Path(folder), files)


@click.command("new-plugin")
@click.argument("folder", metavar="DIR")
@click.option(
    "--kind", type=click.Choice(["mortality", "growth", "observation"]), default="mortality", show_default=True
)
def new_plugin(folder: str, kind: str) -> None:
    """Write an installable plugin, with a test and a scenario."""
    from anadrome._cli.scaffold import plugin_files

    write_new_files(Path(folder), plugin_files(Path(folder).resolve().name, kind))
    click.echo(
        f'\nNext:\n  pip install -e "{folder}[test]"\n  pytest {folder}\n  anadrome run {Path(folder) / "example.scn"}'
    )


def write_new_files(folder: Path, files: dict[str, bytes]) -> None:
    """Write all of the files, or none if that would change one that is there."""
    targets = {folder / name: content for name, content in files.items()}
    try:
        for path, content in targets.items():
            if path.exists() and path.read_bytes() != content:
                raise InputError(f"'{path}' exists already", "choose another folder, or move it away")
        for path, content in targets.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
            click.echo(f"wrote {path}")
    except OSError as error:
        raise InputError(f"cannot write to '{folder}': {error.strerror}", "choose another folder") from None


COMMANDS = [plugins, examples, new_plugin]
