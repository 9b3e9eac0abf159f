"""Every example in the README and the manual runs, in order, in an empty folder for each page.

A fence that names a file, as in ```scn first.scn, saves it for the examples after it. CI runs those marked `setup`.
"""

import re
import shlex
import sys

import dask_jobqueue
import pytest
from distributed import LocalCluster

from support import ROOT, write

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


class SlurmOnLoopback(LocalCluster):
    """Lets dask-jobqueue vet the arguments, then stands in for the batch queue."""

    def __init__(self, **options):
        assert "#SBATCH" in dask_jobqueue.slurm.SLURMJob("tcp://127.0.0.1:1", **options).job_script()
        super().__init__(
            n_workers=1, threads_per_worker=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
        )

    def scale(self, *_, jobs=None, **__):
        return None if jobs else super().scale(*_, **__)


def examples(page):
    return re.findall(r"^```(\w*) ?(\S*)\n(.*?)^```$", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
def test_the_examples_run(page, cli, monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(dask_jobqueue, "SLURMCluster", SlurmOnLoopback)
    for language, name, text in examples(page):
        if name == "setup":
            assert text.startswith("python3 -m venv")
        elif name:
            write(text, name)
        elif language == "python":
            exec(compile(text, page.name, "exec"), {"__name__": "__main__"})
        else:
            assert language == "sh", f"an example in {language or 'no language'} cannot be run"
            for program, *arguments in map(shlex.split, text.splitlines()):
                assert program == "anadrome"
                cli(*arguments)
        if language == "scn" and not any(kind == "python" and file for kind, file, _ in examples(page)):
            cli("check", name)
    sys.modules.pop("otters", None)


@pytest.mark.parametrize("path", sorted((ROOT / "scenarios").glob("*.scn")), ids=lambda path: path.name)
def test_the_commands_in_a_scenarios_comments_are_accepted(path, cli):
    cli("examples", path.stem)
    for line in re.findall(r"^# +anadrome (.*)", path.read_text(encoding="utf-8"), re.MULTILINE):
        # The same command, on less of the same work.
        smaller = re.sub(r"--replicates \d+", "--replicates 2", re.sub(r"(females=\d+)[\d,]+", r"\1", line))
        cli(*shlex.split(smaller.replace("--years 30", "--years 9")), "--jobs", 1)


def test_links_lead_somewhere():
    for page in PAGES:
        for target, _, anchor in (
            link.partition("#") for link in re.findall(r"\]\(([^)]+)\)", page.read_text(encoding="utf-8"))
        ):
            assert (page.parent / target).exists(), target
            assert not anchor or f"## {anchor}" in (page.parent / target).read_text(encoding="utf-8").lower()
