"""Cormack-Jolly-Seber mark-recapture: estimate survival, build capture histories, and plan a study."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from anadrome_plugins.cjs._analysis import fit
    from anadrome_plugins.cjs._exports import histories
    from anadrome_plugins.cjs._planning import tag_design
    from anadrome_plugins.cjs._reading import write_inp
else:

    def __getattr__(name):
        # Late, so that running a scenario does not load the estimator.
        homes = {"fit": "_analysis", "histories": "_exports", "tag_design": "_planning", "write_inp": "_reading"}
        if name not in homes:
            raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
        return getattr(importlib.import_module(f"{__name__}.{homes[name]}"), name)


__all__ = ["fit", "histories", "tag_design", "write_inp"]
