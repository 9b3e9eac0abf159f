"""Imports run one way, and the public names are the promised ones."""

import ast
import importlib
import re
import subprocess
import sys

import pytest

import anadrome
from anadrome._core.interfaces import name_of
from anadrome._core.registry import Registry
from support import ROOT

CORE, PLUGINS = ROOT / "framework/anadrome", ROOT / "plugins/anadrome_plugins"
# Each part may import those listed, and the core.
MAY_IMPORT = {
    "_engine": set(),
    "_tables": set(),
    "_language": {"_engine", "_tables"},
    "_runs": {"_language", "_engine"},
    "_analyses": {"_runs", "_language", "_engine", "_tables"},
    "_report": {"_tables"},
    "_api": {"_analyses", "_runs", "_language", "_report", "_tables"},
    "_cli": {"_api", "_language", "_report"},
    "testing": {"_engine"},
    "__main__": {"_cli"},
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_imports_in_the_core_run_one_way():
    for path in set(CORE.rglob("*.py")) - {CORE / "__init__.py"}:
        part = path.relative_to(CORE).parts[0].removesuffix(".py")
        used = {name.split(".")[1] for name in imports(path) if name.startswith("anadrome.")}
        assert used & MAY_IMPORT.keys() <= {part, *MAY_IMPORT.get(part, ())}, path


def test_the_core_knows_no_plugin_by_name():
    # The other names, such as `survival` and `after`, are everyday words.
    names = [name for entry in Registry().entries() if "_" in (name := name_of(entry.process)) and name != "from_table"]
    for path in CORE.rglob("*.py"):
        assert not re.search("|".join(["anadrome_plugins", *names]), path.read_text(encoding="utf-8")), path


def test_plugins_use_only_the_public_api():
    for path in PLUGINS.rglob("*.py"):
        assert {name.removeprefix("anadrome.") for name in imports(path) if name.startswith("anadrome.")} <= set(
            anadrome.__all__
        ), path
        private = [
            node.attr
            for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
            if isinstance(node, ast.Attribute)
            and re.match("_[a-z]", node.attr)
            and ast.unparse(node.value) not in ("self", "each")
        ]
        assert set(private) <= {"_replace"}, path


@pytest.mark.parametrize(
    "module", ["anadrome", "anadrome.testing", *(f"anadrome_plugins.{name}" for name in ("cjs", "gape", "hake"))]
)
def test_every_public_function_and_type_is_in_the_manual(module):
    manual = " ".join(path.read_text(encoding="utf-8") for path in (ROOT / "docs").rglob("*.md"))
    loaded = importlib.import_module(module)
    for name in loaded.__all__:
        assert getattr(loaded, name) is not None
        assert re.search(rf"\b({name}|{name_of(type(name, (), {}))})\b", manual), name


def test_help_loads_no_numerical_library():
    script = "import sys; from anadrome._cli.group import anadrome;"
    script += "anadrome(['--help'], standalone_mode=False); print('numpy' in sys.modules)"
    output = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert ("tag-design" in output, output.split()[-1]) == (True, "False")


def test_the_files_that_the_architecture_names_exist():
    page = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
    files = [f"/{path.relative_to(ROOT).as_posix()}" for top in (CORE, ROOT / "tests") for path in top.rglob("*.*")]
    for name in re.findall(r"`([\w/]+\.(?:py|lark))`", page):
        assert any(file.endswith(f"/{name}") for file in files), name
