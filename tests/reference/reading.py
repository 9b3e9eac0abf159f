"""A scenario's files as one life cycle, by rules 6 and 7."""

from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

from anadrome._language import syntax
from anadrome._language.parser import parse_assignment, parse_file
from reference.tables import Table


@dataclass
class Stage:
    name: str
    depth: int
    before: str | None
    lines: dict = field(default_factory=dict)
    traits: list = field(default_factory=list)
    # Each is a target, a condition and the depth of its file.
    routes: list = field(default_factory=list)
    pools: set = field(default_factory=set)

    def all(self, keyword):
        return [line for line in self.lines.values() if line.keyword == keyword]

    def add(self, block, depth):
        numbers = defaultdict(int)
        for line in block.processes:
            numbers[line.name.text] += 1
            if numbers[line.name.text] > 1:
                line = line._replace(name=line.name._replace(text=f"{line.name.text}_{numbers[line.name.text]}"))
            self.lines["exit" if line.keyword == "exit" else line.name.text] = line
        for node in block.traits:
            same = [n for n, old in enumerate(self.traits) if old.label.text == node.label.text]
            if not same:
                self.traits.append(node)
            elif (node.label.text,) in [part.value for part in parts(node)]:
                self.traits.insert(same[-1] + 1, node)
            else:
                self.traits[same[-1]] = node
        for pool in block.pools:
            self.pools |= pool.kinds
        self._add_routes([(route.target.text, route.condition, depth) for route in block.routes])

    def _add_routes(self, new):
        routes = []
        conditional = [route for route in new if route[1]]
        for old in (route for route in self.routes if route[1]):
            replacements = [route for route in conditional if route[0] == old[0]]
            routes += [route for route in replacements if route not in routes] if replacements else [old]
        routes += [route for route in conditional if route not in routes]
        self.routes = routes + [route for route in self.routes + new if not route[1]][-1:]


def parts(node):
    yield node
    for child in node.children:
        yield from parts(child)


def _statements(path, depth=0):
    for statement in parse_file(path.read_text(encoding="utf-8"), str(path)):
        if isinstance(statement, syntax.Include):
            yield from _statements(path.parent / statement.name.text, depth + 1)
        else:
            yield statement, depth


class LifeCycle:
    def __init__(self, path, settings=None, variant=None):
        statements = list(_statements(Path(path)))
        # By name, its definitions from first to last. A name can also be stage.line.argument.
        self.definitions = defaultdict(list)
        self.populations, self.generations = [], {}
        self.metrics, self.tracks, self.objectives, self.surveys, variants = {}, {}, [], [], {}
        self._params = {one.name.text for one, _ in statements if isinstance(one, syntax.Param)}
        # By place, the year in which a definition from a table gives way to a variant's table.
        self.ends = {}
        self._read_tables(statements, variant)
        for level in sorted({depth for _, depth in statements}, reverse=True):
            params = []
            for statement in (statement for statement, depth in statements if depth == level):
                match statement:
                    case syntax.Param():
                        params.append(statement)
                    case syntax.Population(name, own):
                        self.populations += [name.text] * (name.text not in self.populations)
                        params += [param._replace(population=name.text) for param in own]
                    case syntax.Setting(_, call):
                        self.generations |= {node.label.text: node for node in call.children}
                    case syntax.PopulationTable(name):
                        params += self._listed(name.text)
                    case syntax.MetricLine():
                        self.metrics[statement.name.text] = statement
                    case syntax.ObjectiveLine():
                        self.objectives.append(statement)
                    case syntax.SurveyLine():
                        self.surveys.append(statement)
                    case syntax.TrackLine():
                        self.tracks[statement.name.text] = statement
                    case syntax.Variant(name, own, _, _):
                        variants[name.text] = own
            self._define(params)
        self._define([parse_assignment(f"{name}={text}", "setting") for name, text in (settings or {}).items()])
        self._define(variants.get(variant, []))
        self.stages = _stages(statements)
        self.after = {name: self._reached(name) for name in self.stages}
        looped = {name for name in self.stages if name in self.after[name]}
        starts = looped | {name for name, stage in self.stages.items() if stage.pools}
        self.by_year = starts.union(*(self.after[name] for name in starts))

    def _read_tables(self, statements, variant):
        """By name, each table with the year from which it holds."""
        ordered = [statement for statement, _ in sorted(statements, key=lambda pair: -pair[1])]
        self.tables = {one.name.text: [(0, Table(one))] for one in ordered if isinstance(one, syntax.Data)}
        for chosen in [one for one in ordered if isinstance(one, syntax.Variant) and one.name.text == variant][-1:]:
            for data in chosen.tables:
                versions = self.tables[data.name.text]
                versions.append((chosen.since, Table(data, versions[0][1].options)))
        for name in (one.name.text for one in ordered if isinstance(one, syntax.PopulationTable)):
            for _, table in self.tables[name]:
                table.keys = table.keys or ["population"]

    def table(self, name, year):
        return [table for since, table in self.tables[name] if since <= year][-1]

    def _listed(self, name):
        """The params that a table of populations sets. Each holds while its table does."""
        versions, params = self.tables[name], []
        for (since, table), (until, _) in zip(versions, [*versions[1:], (9_999, None)], strict=True):
            for row in table.rows:
                population = row["population"]
                self.populations += [population] * (population not in self.populations)
                for column in (column for column in row if column in self._params and row[column]):
                    text = f"{column} = {row[column]}"
                    param = parse_assignment(text, f"{name} {population} {since}")
                    params.append(param._replace(population=population, since=since))
                    self.ends[param.name.place] = until
        return params

    def _define(self, together):
        params = []
        for param in together:
            if param.name.text.count(".") == 1:
                population, name = param.name.text.split(".")
                param = param._replace(name=param.name._replace(text=name), population=population)
            params.append(param)
        for param in sorted(params, key=lambda param: bool(param.population)):
            self.definitions[param.name.text].append(param)

    def _reached(self, name):
        reached, pending = set(), [name]
        while pending:
            further = {target for target, _, _ in self.stages[pending.pop()].routes} - reached - {"end"}
            reached |= further
            pending += further
        return reached


def _stages(statements):
    order, inserted = [], []
    blocks = [(block, depth) for block, depth in statements if isinstance(block, syntax.StageBlock)]
    sources = tuple(line for line, _ in statements if isinstance(line, syntax.ProcessLine))
    written = {block.name.text: block for block, _ in blocks if not block.extends}
    for block, depth in blocks:
        if not block.extends:
            stage = Stage(block.name.text, depth, block.before and block.before.text)
            order.insert([one.name for one in order].index(stage.before) if stage.before else len(order), stage)
            inserted += [stage] * bool(stage.before)
    for stage in order:
        block = written[stage.name]
        stage.add(block._replace(processes=sources * (stage is order[0]) + block.processes), stage.depth)
    stages = {stage.name: stage for stage in order}
    for block, depth in sorted(blocks, key=lambda pair: -pair[1]):
        if block.extends:
            stages[block.name.text].add(block, depth)
    for new in (stage for stage in inserted if not stage.all("source")):
        for earlier in order[: order.index(new)]:
            earlier.routes = [
                (new.name if target == new.before and depth > new.depth else target, condition, depth)
                for target, condition, depth in earlier.routes
            ]
    for stage, following in zip(order, [*list(stages)[1:], "end"], strict=True):
        if all(condition for _, condition, _ in stage.routes):
            stage.routes.append((following, None, 0))
    return stages
