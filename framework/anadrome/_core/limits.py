"""Bounds far above real use, so that a mistake is refused before it exhausts the machine."""

from anadrome._core.errors import InputError, Place

SCENARIO_BYTES = 1_000_000
TABLE_BYTES = 200_000_000
TABLE_CELLS = 30_000_000
TABLE_COLUMNS = 5_000
WORKBOOK_BYTES = 400_000_000
WORKBOOK_CELLS = 60_000_000
NESTING = 60
EXPRESSION_STEPS = 120
EXPRESSION_TERMS = 5_000
INCLUDES = 100
STAGE_DAYS = 11_000
YEARS = 1_000
FISH = 10**15
ROWS = 10_000_000
CASES = 1_000_000
REPLICATES = 1_000_000
RUNS = 100_000_000
SOBOL_RUNS = 10_000_000
LATENT_VALUES = 2_000
LATENT_VALUES_OF_A_POSTERIOR = 500
CHAIN_STEPS = 20_000
STARTS = 1_000
JOBS = 1_024
POPULATIONS = 1_000
PASSES_IN_A_DAY = 1_000

DEFAULT_ROW_LIMIT = 2_000


def enforce(amount: float, limit: int, what: str, fix: str, place: Place | None = None) -> None:
    if not amount <= limit:
        raise InputError(f"too many {what}: {amount:,.15g} is past the limit of {limit:,}", fix, place)
