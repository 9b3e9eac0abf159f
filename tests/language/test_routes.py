"""Mistakes in life histories, each with its fix; and scenarios that use the newer words as names."""

import attrs
import pytest

from anadrome import Mortality, parameter
from support import SMOLTS, mistake, run, write

EGGS = "source spawning(females = 10, date = 2020-09-01, mother_length = 700 mm, fecundity = 100)\n"
MISTAKES = {
    "unknown stage": ("stage a { next oceen }\nstage ocean {}", "did you mean 'ocean'?", "oceen", "ocean"),
    "unreachable": ("stage a { next c }\nstage b {}\nstage c {}", "next b if ...", "next c", "next b if bernoulli(0.5); next c"),
    "no way out": ("stage a { exit on(May 2); next a }", "next end if age() >= 4", "next a", "next end if age() >= 4; next a"),
    "no time": ("stage a { next a if age() < 2 }", "exit on(Feb 1)", "next a", "exit on(Feb 1); next a"),
    "too old": ("stage a { exit on(Feb 1); next a if age() < 7 }", "generations(oldest_age", "stage a", "generations(oldest_age = 7)\nstage a"),
    "too many passes": ("stage a { exit after(0 d); next a if bernoulli(99.9 %) and age() < 2 }", "exit after(30 d)", "(0 d)", "(30 d)"),
    "a chance as a condition": ("stage a { next end if 20 % }\nstage b {}", "bernoulli(20 %)", "20 %", "bernoulli(20 %)"),
    "a trait on one route": (
        "stage a { next c if bernoulli(0.5) }\nstage b { trait luck = 1 }\nstage c { mortality survival(luck) }",
        "from stage 'a' lack it", "stage a {", "stage a { trait luck = 0.5;",
    ),
    "shares": ("population x\npopulation y\nstage a { trait population = choice([x, y], [0.5, 0.6]) }", "add up", "0.6", "0.5"),
    "unknown population": ("population upper\nstage a { trait population = uper }", "did you mean 'upper'?", "uper", "upper"),
    "unknown pool": ("stage a { pool brood }", "did you mean 'broods'?", "brood ", "broods "),
}  # fmt: skip


@pytest.mark.parametrize("name", MISTAKES)
def test_a_mistake_has_a_line_a_caret_and_a_fix_that_works(name):
    text, advice, old, new = MISTAKES[name]
    message = mistake(EGGS + text)
    assert (message.startswith("test.scn:"), "^" in message, advice in message) == (True, True, True)
    assert run(EGGS + text.replace(old, new)).summary["stages"][0]["joined"] >= 1_000


def test_a_table_of_strays_must_add_up():
    write("from,x,y\nx,80,10\ny,5,95\n", "strays.csv")
    text = f'population x\npopulation y\ndata s = "strays.csv"\n{SMOLTS}stage a {{ trait population = destination(s) }}'
    assert "from x add up to 0.9," in mistake(text)
    write("from,x,y\nx,90 %,10 %\ny,5 %,95 %\n", "strays.csv")
    assert run(text).summary["populations"]["x"]["stages"][0]["survived"] == pytest.approx(950)


def test_too_many_populations_are_refused():
    write("name\n" + "".join(f"p{n}\n" for n in range(1_001)), "units.csv")
    assert "past the limit of 1,000" in mistake(f'populations from "units.csv"\n{SMOLTS}stage a {{}}')


def test_check_prints_the_routes(cli):
    lines = [line.split() for line in cli("check", "rivers").stdout.splitlines()]
    assert ["troll", "ocean"] in lines
    assert ["troll", "mouth"] in [line[:2] for line in lines]


@pytest.mark.parametrize(
    "word", ["next", "pool", "population", "populations", "parent", "age", "pick", "lookup", "expect", "end", "within"]
)
def test_newer_words_still_serve_as_names(word):
    uses = [
        f"param {word} = 0.5\n{SMOLTS}stage a {{ mortality survival({word}) }}\nmetric n = a.survived\nvariant v {{ {word} = 1 }}",
        f"{SMOLTS}stage a {{ trait {word} = 0.5; mortality survival({word}) }}\nmetric n = a.survived",
        f"{SMOLTS}stage a {{}}\nstage {word} {{ mortality survival(0.5) }}\nmetric n = {word}.survived",
        f"{SMOLTS}stage a {{ mortality survival(0.5) as {word} }}\nmetric {word} = a.deaths.{word}\nmetric n = {word}",
    ]
    assert [run(text).metrics["n"] for text in uses] == pytest.approx([500] * 4)


def test_a_third_partys_fishery_keeps_its_name():
    @attrs.frozen(kw_only=True)
    class Fishery(Mortality):
        once = True
        effort: float = parameter("")

        def hazard(self, fish, step):
            return self.effort

    result = run(f"{SMOLTS}stage a {{ mortality fishery(effort = 1) }}\nmetric n = a.survival", plugins=[Fishery])
    assert (result.metrics["n"], result.warnings) == (pytest.approx(0.36787944), [])
