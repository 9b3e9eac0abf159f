"""The command line. Its modules import the rest of Anadrome only when a command runs."""

from __future__ import annotations

import atexit
import gc
import os


def main() -> None:
    # The matrices here are small, and idle BLAS threads only slow the start and crowd the workers.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make many objects that are never garbage. Searching them, often and again at exit, slows short commands.
    gc.set_threshold(20_000)
    atexit.register(gc.freeze)
    from anadrome._cli.group import anadrome

    anadrome(prog_name="anadrome")
