"""How long a stage's steps can be, and still give what daily steps give."""

from __future__ import annotations

from collections.abc import Sequence

from anadrome._engine.growing import SIZES
from anadrome._engine.model import Call


def longest_step(growth: Call | None, mortalities: Sequence[Call], exit: Call | None) -> str:
    """It is "day", "year" or "stage"."""
    timed = [call for call in (growth, *mortalities) if call]
    if (exit and exit.acts_daily) or any(call.acts_daily or not call.process.step_exact for call in timed):
        return "day"
    # A hazard that changes as fish grow must be integrated along a straight line. Even then, deaths can be
    # shared among causes over a long step only if their hazards keep one ratio.
    sized = any(SIZES & {*call.process.reads, *call.process.reads_if_present} for call in mortalities)
    if sized and growth and (len(mortalities) > 1 or not getattr(growth.process, "constant_rate", False)):
        return "day"
    arguments = [argument for call in timed for argument in call.arguments]
    yearly = [argument for argument in arguments if argument.varies & {"year", "era"}]
    # In a long step each row is on its own date, so a value for the whole crowd must not change.
    if any(one.declaration and one.declaration.shared for one in yearly):
        return "day"
    if any(one.varies & {"day", "crowd"} or (growth and one.reads & SIZES) for one in arguments):
        return "day"
    return "year" if yearly else "stage"
