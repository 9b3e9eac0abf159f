"""Workers, and experiments that are interrupted."""

import json
import os
import subprocess
import sys
import threading
from pathlib import Path

import attrs
import pytest
from distributed import LocalCluster

import anadrome
from anadrome import Mortality, parameter
from anadrome._runs import workers
from support import COMMAND, LIFE_CYCLE, SMOLTS, command, wait_until, write

PLUGIN = """
import os, time
from pathlib import Path
import attrs
from anadrome import Mortality, parameter

@attrs.frozen(kw_only=True)
class Gate(Mortality):
    once = True
    level: float = parameter()

    def hazard(self, fish, step):
        here = Path(__file__).parent
        if self.level == 13 and (here / "crash").exists():
            os._exit(9)
        while self.level == 50 and (here / "hold").exists():
            (here / f"held-{os.getpid()}").touch()
            time.sleep(0.02)
        return self.level / 50
"""
GATED = "param level = 1\n" + SMOLTS + "stage a { mortality gate(level) }\nmetric alive = a.survived"


def sweep_arguments(out):
    plugin = write(PLUGIN, "gate.py").resolve()
    return [
        "sweep",
        "gated.scn",
        "--plugin",
        str(plugin),
        "--vary",
        "level=1 .. 60 by 1",
        "--replicates",
        "2",
        "--out",
        out,
        "--no-report",
    ]


def tables(folder):
    return {path.name: path.read_bytes() for path in Path(folder).glob("*.csv")}


@pytest.fixture
def undisturbed(cli):
    write(GATED, "gated.scn")
    cli(*sweep_arguments("calm"), "--jobs", 1)
    return tables("calm")


@pytest.fixture
def scheduler(monkeypatch):
    """A real Dask scheduler and two worker processes, all on loopback."""
    # Dask otherwise calls a dead worker for 30 s.
    monkeypatch.setenv("DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT", "5s")
    dask, loopback = (
        [sys.executable, "-m", "dask"],
        ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
    )
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    processes = [
        subprocess.Popen([*dask, "scheduler", *loopback, "--port", "0", "--scheduler-file", "dask.json"], **quiet)
    ]
    try:
        wait_until(lambda: Path("dask.json").exists() and Path("dask.json").read_text().strip().endswith("}"))
        address = json.loads(Path("dask.json").read_text())["address"]
        processes += [
            subprocess.Popen([*dask, "worker", address, *loopback, "--nthreads", "1", "--no-nanny"], **quiet)
            for _ in range(2)
        ]
        yield address
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_results_are_identical_on_one_process_two_and_dask(scheduler):
    @attrs.frozen(kw_only=True)
    class FromANotebook(Mortality):
        once = True
        level: float = parameter()

        def hazard(self, fish, step):
            return self.level * step.rng.random(len(fish))

    text = LIFE_CYCLE + "param noise ~ uniform(0, 1) per year\nextend young { mortality from_a_notebook(noise) }"
    text += """
        population a { }; population b { }
        param luck ~ uniform(0.8, 1) per year per population; correlate luck = 0.5
        metric home = sea.entered per year
        extend sea { mortality survival(luck * if(past(home, 1, founders = 0) > 200, 0.9, 1)) }
        objective maximise adults
    """
    options = {"years": 10, "replicates": 9, "plugins": [FromANotebook], "report": False}
    for out, where in {"one": {"jobs": 1}, "two": {"jobs": 2}, "dask": {"scheduler": scheduler}}.items():
        anadrome.run(write(text), out=out, **options, **where)
    assert tables("one") == tables("two") == tables("dask")
    assert Path("one/run.json").read_text() == Path("two/run.json").read_text() == Path("dask/run.json").read_text()
    assert anadrome.load("one").tables["replicates"]["adults"].nunique() == 9


def held_process():
    wait_until(lambda: any(Path().glob("held-*")))
    return int(next(Path().glob("held-*")).name.removeprefix("held-"))


def test_losing_a_dask_worker_changes_nothing(scheduler, undisturbed):
    Path("hold").touch()
    with subprocess.Popen(
        [*COMMAND, *sweep_arguments("out"), "--scheduler", scheduler], stdout=subprocess.DEVNULL
    ) as sweep:
        os.kill(held_process(), 9)
        Path("hold").unlink()
    assert sweep.returncode == 0
    assert tables("out") == undisturbed


def test_a_killed_sweep_resumes_unless_the_scenario_has_changed(cli, undisturbed):
    journal = Path("out.partial/journal.jsonl")
    Path("hold").touch()
    with subprocess.Popen([*COMMAND, *sweep_arguments("out"), "--jobs", "2"]) as sweep:
        try:
            wait_until(lambda: journal.exists() and journal.read_bytes().count(b"\n") > 2)
            assert "another run" in cli(*sweep_arguments("out"), status=2).stderr
        finally:
            sweep.kill()
    Path("hold").unlink()
    assert not Path("out").exists()
    kept = journal.read_bytes() + b'{"block": "ab'
    journal.write_bytes(kept)
    write(GATED.replace("1_000", "1_001"), "gated.scn")
    assert "cannot be resumed" in cli(*sweep_arguments("out"), status=2).stderr
    assert journal.read_bytes() == kept
    write(GATED, "gated.scn")
    # Case 13 is in the journal, and would now kill the process if it ran again.
    Path("crash").touch()
    assert command(*sweep_arguments("out"), "--jobs", "1", "--overwrite").returncode == 0
    assert tables("out") == undisturbed
    assert not journal.parent.exists()


def test_a_case_that_kills_its_worker_loses_no_other(cli, undisturbed):
    Path("crash").touch()
    assert "case 13 (level=13) failed" in cli(*sweep_arguments("out"), "--jobs", 2, status=1).stderr
    ours, calm = (anadrome.load(folder).tables["cases"]["alive"] for folder in ("out", "calm"))
    assert list(ours.index[ours != calm]) == [12]


def test_a_script_needs_no_main_guard_to_use_workers():
    script = "import anadrome\nprint(len(anadrome.run('ocean', replicates=6, jobs=2).tables['replicates']))"
    assert (
        subprocess.run([sys.executable, write(script, "script.py")], capture_output=True, text=True, check=True).stdout
        == "6\n"
    )


def test_a_run_that_failed_is_tried_again_on_resuming(cli):
    arguments = (
        "compare",
        "gated.scn",
        "--plugin",
        write(PLUGIN, "gate.py").resolve(),
        "--replicates",
        4,
        "--no-report",
    )
    write(GATED + "\nvariant fatal { level = 13 }", "gated.scn")
    Path("crash").touch()
    assert "replicate 1 of fatal failed" in cli(*arguments, "--out", "out", "--jobs", 2, status=1).stderr
    Path("crash").unlink()
    cli(*arguments, "--out", "out", "--jobs", 1)
    cli(*arguments, "--out", "calm", "--jobs", 1)
    assert tables("out") == tables("calm")


def test_a_change_to_an_installed_plugins_source_stops_a_resume():
    plugin = PLUGIN + "from anadrome import hookimpl\nanadrome_processes = hookimpl(lambda: [Gate])\n"
    write(plugin, "site/gates.py")
    write("Metadata-Version: 2.1\nName: gates\nVersion: 1\n", "site/gates-1.dist-info/METADATA")
    write("[anadrome]\ngates = gates\n", "site/gates-1.dist-info/entry_points.txt")
    environment = os.environ | {"PYTHONPATH": "site", "PYTHONDONTWRITEBYTECODE": "1"}
    arguments = (
        "sweep",
        write(GATED),
        "--vary",
        "level=60,59,58,57,56,55,54,13",
        "--replicates",
        9,
        "--jobs",
        1,
        "--out",
        "o",
    )
    write("", "site/crash")
    assert command(*arguments, env=environment).returncode == 9
    write(plugin.replace("/ 50", "/ 10"), "site/gates.py")
    assert "cannot be resumed" in command(*arguments, env=environment).stderr


def test_a_cluster_with_no_workers_and_a_lost_scheduler_get_plain_messages(cli, monkeypatch):
    monkeypatch.setattr(workers, "_SECONDS_BEFORE_WORD_OF_NO_WORKERS", 0)
    cluster = LocalCluster(n_workers=0, protocol="tcp", host="127.0.0.1", dashboard_address=None, processes=False)
    warn = workers.warn
    monkeypatch.setattr(workers, "warn", lambda text: (warn(text), threading.Timer(0.5, cluster.close).start()))
    said = cli("run", "ocean", "--replicates", 4, "--scheduler", cluster.scheduler_address, status=1).stderr
    assert "has no workers" in said
    assert f"error: the Dask scheduler at '{cluster.scheduler_address}' was lost" in said
    assert "Traceback" not in said
