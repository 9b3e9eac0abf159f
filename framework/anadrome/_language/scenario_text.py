"""A scenario that is given as text."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path

import attrs

from anadrome._core.errors import InputError
from anadrome._language import shipped


@attrs.frozen
class Scenario:
    """A scenario's text, which goes wherever a path does. Messages call it `name`.

    The files that it names are looked for from `folder`. With `within`, they must lie in one of those folders, be
    one of those files, or come with Anadrome.
    """

    text: str = attrs.field(validator=attrs.validators.instance_of(str), repr=False)
    name: str = attrs.field(default="scenario", kw_only=True)
    folder: str | os.PathLike[str] = attrs.field(default=".", kw_only=True)
    within: Sequence[str | os.PathLike[str]] | None = attrs.field(default=None, kw_only=True)


def confined(path: Path, scenario: object) -> Path:
    """The path, if the scenario may name it. It is judged as written first, so that nothing outside is touched."""
    if not isinstance(scenario, Scenario) or scenario.within is None:
        return path
    allowed = [Path(one) for one in (*scenario.within, shipped.folder())]
    roots = [Path(os.path.abspath(one)) for one in allowed] + [one.resolve() for one in allowed]  # noqa: PTH100

    def inside(form: Path) -> bool:
        return any(form.is_relative_to(root) for root in roots)

    if "\0" not in str(path) and inside(Path(os.path.abspath(path))) and inside(path.resolve()):  # noqa: PTH100
        return path
    raise InputError("this file is outside the scenario's folder", "copy it into that folder, and name it there")
