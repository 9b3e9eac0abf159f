"""What happens when a control moves: one run at a time, off the server's thread, and the newest wins."""

from __future__ import annotations

import asyncio
import re
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import attrs
from htmltools import Tag, TagList, tags
from shiny import Inputs, Outputs, Session, reactive, render, req, ui

from anadrome import InputError, PluginError, Result
from anadrome_plugins._explorer import views
from anadrome_plugins._explorer.model import Project, Request, report_of

# Matplotlib's settings are the whole process's, so every page shares one worker.
_WORKER = ThreadPoolExecutor(1)
_SECONDS_BETWEEN_LOOKS = 0.25


class _Superseded(BaseException):
    """Not an Exception, so that nothing on its way out takes it for a failure of the run."""


class Shown(NamedTuple):
    request: Request
    result: Result
    view: TagList


@attrs.define
class Runner:
    """Does the work of one page. `turn` counts its requests, and `done` is the share of the newest that is done."""

    project: Project
    turn: int = 0
    done: float = 0.0
    _baseline: tuple[object, Result, Tag] | None = None

    def _run(self, request: Request, turn: int) -> Result:
        def progress(done: float, total: float | None) -> None:
            if turn != self.turn:
                raise _Superseded
            self.done = done / (total or 1)

        progress(0, 1)
        return self.project.run(request, progress)

    def answer(self, request: Request, turn: int) -> Shown:
        # The user's run comes first, so that a bad value is told at once.
        key = request.baseline, request.contents()
        own = [] if request == request.baseline else [self._run(request, turn)]
        if self._baseline is None or self._baseline[0] != key:
            result = self._run(request.baseline, turn)
            self._baseline = key, result, views.life_cycle(result, views.SIDES[0])
        if key[1] != request.contents():
            return self.answer(request, turn)
        found = [self._baseline[1], *own]
        return Shown(request, found[-1], views.results(found, self._baseline[2]))


def _box(name: str) -> str:
    return "param_" + re.sub(r"[^A-Za-z0-9_]", lambda match: f"_{ord(match[0])}_", name)


def _setting(param: dict[str, Any], text: str) -> str:
    unit = param["unit"].removeprefix("1")
    bare = views.is_plain(param) and re.fullmatch(r"[-+]?[\d._]+([eE][-+]?\d+)?", text)
    return f"{text}{' ' * (unit[:1] != '/')}{unit}".strip() if bare else text


def _whole(value: Any, name: str, usual: int | None) -> int | None:
    if value is not None and (not isinstance(value, int | float) or value % 1 or value < 1):
        raise InputError(f"{name} must be a whole number, 1 or more, but is {value!r}")
    return usual if value is None else int(value)


def server_of(project: Project) -> Callable[[Inputs, Outputs, Session], None]:
    def server(input: Inputs, output: Outputs, session: Session) -> None:
        runner, tasks = Runner(project), set[asyncio.Task[None]]()
        checked = reactive.value[tuple[str, dict[str, Any]]]()
        shown, busy = reactive.value[Shown](), reactive.value(False)
        faults = {kind: reactive.value("") for kind in ("text", "run")}
        outline = reactive.value[tuple[list[dict[str, Any]], list[str]]]()

        def in_background(
            kind: str, work: Callable[[], Any], then: Callable[[Any], None], current: Callable[[], bool]
        ) -> None:
            async def task() -> None:
                found, fault, lines = None, "", list[int]()
                try:
                    found = await asyncio.get_running_loop().run_in_executor(_WORKER, work)
                except _Superseded:
                    return
                except Exception as error:
                    fault = str(error) if isinstance(error, InputError | PluginError) else repr(error)
                    lines = project.lines_at_fault(error) if isinstance(error, InputError) else []
                async with reactive.lock():
                    if current():
                        with reactive.isolate():
                            faults[kind].set(fault)
                            busy.set(busy() and kind != "run")
                            if not fault:
                                then(found)
                        if kind == "text":
                            await session.send_custom_message("faults", {"lines": lines})
                        await reactive.flush()

            tasks.add(started := asyncio.create_task(task()))
            started.add_done_callback(tasks.discard)

        def give_way() -> int:
            runner.turn, runner.done = runner.turn + 1, 0.0
            return runner.turn

        session.on_ended(give_way)  # type: ignore[arg-type]

        @reactive.effect
        def check_the_text() -> None:
            text = input.scenario_text()
            req(isinstance(text, str))
            give_way()
            busy.set(False)

            def accept(summary: dict[str, Any]) -> None:
                checked.set((text, summary))
                if not outline.is_set() or outline() != (summary["params"], summary["variants"]):
                    outline.set((summary["params"], summary["variants"]))

            def is_current() -> bool:
                with reactive.isolate():
                    return bool(input.scenario_text() == text)

            in_background("text", lambda: project.check(text), accept, is_current)

        # By box, the text that the scenario last gave it. A box that holds anything else is the user's change.
        given: dict[str, str] = {}

        def typed(param: dict[str, Any]) -> str:
            box, own = _box(param["param"]), views.starting_text(param)
            text = str(input[box]()).strip() if box in input else own
            return own if text == given.get(box, own) else text

        @render.ui
        def params() -> TagList:
            listed = outline()[0]
            with reactive.isolate():
                texts = [typed(param) for param in listed]
            given.update({_box(param["param"]): views.starting_text(param) for param in listed})
            return TagList(*(views.control(_box(p["param"]), p, text) for p, text in zip(listed, texts, strict=True)))

        @render.ui
        def variants() -> Tag | None:
            names = outline()[1]
            with reactive.isolate():
                chosen = input.variant() if "variant" in input else ""
            choices = {"": "(none)"} | {name: name for name in names}
            return (
                ui.input_select("variant", "Variant", choices, selected=chosen if chosen in names else "")
                if names
                else None
            )

        @reactive.effect
        @reactive.event(input.reset)
        def reset() -> None:
            ui.update_select("variant", selected="")
            for box, text in given.items():
                ui.update_text(box, value=text)

        asked: list[Request | None] = [None]

        @reactive.effect
        def run() -> None:
            text, summary = checked()
            changes = [
                (p["param"], _setting(p, now)) for p in summary["params"] if (now := typed(p)) != views.starting_text(p)
            ]
            variant = input.variant() if "variant" in input and input.variant() in summary["variants"] else ""
            years, replicates = input.years(), input.replicates()
            try:
                request = Request(
                    text,
                    tuple(changes),
                    variant,
                    _whole(years, "years", None),
                    _whole(replicates, "replicates", 1) or 1,
                    tuple(summary["files"][1:]),
                )
            except InputError as error:
                asked[0] = None
                give_way()
                faults["run"].set(str(error))
                busy.set(False)
                return
            with reactive.isolate():
                if request == asked[0] and (busy() or (shown.is_set() and shown().request == request)):
                    return
            asked[0], turn = request, give_way()
            busy.set(True)
            in_background("run", lambda: runner.answer(request, turn), shown.set, lambda: turn == runner.turn)  # type: ignore[arg-type]

        @render.ui
        def status() -> Tag | None:
            if not busy():
                return None
            reactive.invalidate_later(_SECONDS_BETWEEN_LOOKS)
            return tags.progress(value=f"{runner.done:.3f}", max="1", aria_label="Progress of the run")

        @render.ui
        def mistake() -> Tag | None:
            fault = faults["text"]() or faults["run"]()
            return (
                tags.pre(fault, "\nThe last result is kept." * shown.is_set(), class_="mistake", role="alert")
                if fault
                else None
            )

        @output(suspend_when_hidden=False)
        @render.ui
        def results() -> TagList:
            return shown().view

        @render.download_button(filename=f"{project.path.stem}_explored.scn")
        async def scenario() -> AsyncIterator[str]:
            yield await asyncio.wrap_future(_WORKER.submit(project.as_variant, shown().request))

        @render.download_button(filename=f"{project.path.stem}_report.html")
        async def report() -> AsyncIterator[bytes]:
            yield await asyncio.wrap_future(_WORKER.submit(report_of, shown().result))

    return server
