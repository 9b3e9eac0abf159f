"""The map of a life cycle: where each stage leads, its loops, and an order in which to take the stages."""

from __future__ import annotations

import graphlib
import itertools
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

from anadrome._core.errors import InputError, unknown
from anadrome._language.syntax import Name, Node, StageBlock

END = "end"


class Way(NamedTuple):
    """Without a `target`, it leads out of the model."""

    target: str | None
    condition: Node | None
    name: Name


class RouteMap(NamedTuple):
    """In `order`, a stage comes after all that lead to it, but for those of its own loop."""

    ways: dict[str, list[Way]]
    before: dict[str, list[str]]
    order: list[str]
    loops: dict[str, tuple[str, ...]]
    by_year: set[str]


def _ways(block: StageBlock, following: str | None, stages: Mapping[str, StageBlock]) -> list[Way]:
    ways: list[Way] = []
    for name, condition in block.routes:
        if name.text not in (*stages, END):
            raise unknown("stage", name.text, (*stages, END), name.place)
        if ways and not ways[-1].condition:
            message = f"no fish is left for this route, as all have taken the one at {ways[-1].name.place}"
            raise InputError(message, "move this line above that one, with a condition", name.place)
        ways.append(Way(name.text if name.text in stages else None, condition, name))
    return ways if ways and not ways[-1].condition else [*ways, Way(following, None, block.name)]


def _finishing_order(roots: Iterable[str], edges: Mapping[str, list[str]], seen: set[str]) -> list[str]:
    """What can be reached and is not yet `seen`, each stage after all that it leads on to."""
    finished = []
    for root in (root for root in roots if root not in seen):
        seen.add(root)
        path = [(root, iter(edges[root]))]
        while path:
            if (further := next((name for name in path[-1][1] if name not in seen), None)) is None:
                finished.append(path.pop()[0])
            else:
                seen.add(further)
                path.append((further, iter(edges[further])))
    return finished


def _check_loop(loop: tuple[str, ...], ways: Mapping[str, list[Way]], stages: Mapping[str, StageBlock]) -> None:
    def closing(members: Collection[str]) -> Name:
        """The last `next` line among these stages that leads to one of them."""
        return [line.target for name in members for line in stages[name].routes if line.target.text in members][-1]

    if all(way.target in loop for name in loop for way in ways[name]):
        fix = f"give one of its stages a line such as: next {END} if age() >= 4, above its other routes"
        raise InputError(f"the loop {' -> '.join([*loop, loop[0]])} has no way out", fix, closing(loop).place)
    timeless = [name for name in loop if not stages[name].lines("exit")]
    try:
        graphlib.TopologicalSorter({n: [w.target for w in ways[n] if w.target in timeless] for n in timeless}).prepare()
    except graphlib.CycleError as error:
        cycle = error.args[1][::-1]
        fix = "give one of its stages a line such as: exit on(Feb 1)"
        raise InputError(f"no time passes in the loop {' -> '.join(cycle)}", fix, closing(cycle).place) from None


def map_routes(stages: Mapping[str, StageBlock]) -> RouteMap:
    names = list(stages)
    ways = {name: _ways(stages[name], after, stages) for name, after in itertools.pairwise([*names, None]) if name}
    # Searched from the last written, so that stages on separate branches keep their written order.
    position = {name: n for n, name in enumerate(names)}
    after = {name: sorted({w.target for w in ways[name] if w.target}, key=lambda n: -position[n]) for name in names}
    before: dict[str, list[str]] = {name: [] for name in names}
    for name in names:
        for target in after[name]:
            before[target].append(name)
    reached: set[str] = set()
    order = _finishing_order((name for name in names if stages[name].lines("source")), after, reached)[::-1]
    if lost := [name for name in names if name not in reached]:
        previous = names[position[lost[0]] - 1]
        fix = (
            f"remove it, or add a line such as `next {lost[0]} if ...` to a stage, above the last route of '{previous}'"
        )
        raise InputError(f"no fish can reach stage '{lost[0]}'", fix, stages[lost[0]].name.place)
    # Kosaraju's method: searched backwards in this order, each search finds one loop, or one stage.
    rank, seen = {name: n for n, name in enumerate(order)}, set[str]()
    groups = [tuple(sorted(_finishing_order([name], before, seen), key=rank.__getitem__)) for name in order]
    loops = [group for group in groups if group and (len(group) > 1 or group[0] in after[group[0]])]
    for loop in loops:
        _check_loop(loop, ways, stages)
    starts = [name for loop in loops for name in loop] + [name for name in names if stages[name].pools]
    by_year = set(_finishing_order(starts, after, set()))
    flat = [name for group in groups for name in group]
    return RouteMap(ways, before, flat, {name: loop for loop in loops for name in loop}, by_year)
