"""The lines of a stage, sorted by when they act."""

from reference import processes
from reference.expressions import DRAWS, OF_THE_CROWD, looks_back_over
from reference.reading import parts


def calls(nodes, names):
    """The calls of these functions, the inner ones first. What parent() holds is about another fish."""
    found = []
    for node in nodes:
        found += () if node.value == "parent" else calls(node.children, names)
        found += [node] * (node.kind == "call" and node.value in names and not looks_back_over(node))
    return tuple(found)


class Line:
    """A line of a stage, with the distributions and the functions of the crowd in it."""

    def __init__(self, life, stage, name, process, arguments, once=False):
        self.name, self.process, self.arguments, self.once = name, process, arguments, once
        self._address = f"{stage}.{name}."
        changed = [params for address, params in life.definitions.items() if address.startswith(self._address)]
        self._changed = bool(changed)
        nodes = (*arguments.values(), *(param.value for params in changed for param in params))
        self.draws, self.questions = calls(nodes, DRAWS), calls(nodes, OF_THE_CROWD)
        self.feels = bool(self.questions) or process in processes.ADDS_UP
        self.parts = [part for node in nodes for part in parts(node)]
        self.trait_draws = calls([node for node in arguments.values() if node.is_trait], DRAWS)
        # It is steady if only a new year can change it.
        self.steady = not self.feels and all(part.value not in (("date",), "past") for part in self.parts)

    @classmethod
    def of(cls, life, stage, line):
        process = line.call.value
        labels = [node.label.text if node.label else processes.FIRST_ARGUMENT[process] for node in line.call.children]
        return cls(life, stage, line.name.text, process, dict(zip(labels, line.call.children, strict=True)), line.once)

    def given(self, scope):
        def value(name):
            if self._changed and (param := scope.definition(self._address + name)[1]):
                return scope.value(param.value)
            return scope.value(self.arguments[name]) if name in self.arguments else processes.DEFAULTS[name]

        return value


class Lines:
    """Those of one stage, by when they act."""

    def __init__(self, life, stage):
        def of(keyword):
            return [Line.of(life, stage.name, line) for line in stage.all(keyword)]

        def of_a_value(name, node):
            return Line(life, stage.name, name, "", {"value": node} if node else {})

        self.sources, self.observations, (self.exit,) = of("source"), of("observe"), of("exit") or [None]
        self.once = [line for line in of("mortality") if line.process != "hazard"]
        self.hazards = [line for line in of("mortality") if line.process == "hazard"]
        self.by_chance = [self.exit] if self.exit and self.exit.process == "daily" else []
        self.traits = [of_a_value(node.label.text, node) for node in stage.traits]
        self.routes = [of_a_value(target, condition) for target, condition, _ in stage.routes]
        self.on_the_day = self.hazards + self.by_chance
        others = (*self.traits, *self.once, *self.observations, *self.routes, *filter(None, [self.exit]))
        self.feel_once = any(line.feels for line in others if line not in self.by_chance)
        self.feel = self.feel_once or any(line.feels for line in self.on_the_day)
        self.steady = all(line.steady for line in self.hazards) and not self.by_chance
        self.parts = [part for line in (*others, *self.hazards) for part in line.parts]
        self.names = {part.value[0] for part in self.parts if part.kind == "path"}
