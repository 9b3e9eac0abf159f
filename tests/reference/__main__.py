"""Holds the engine to the reference on many generated scenarios. In the tests folder: python -m reference 5000"""

import os
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import click
import hypothesis

from reference.agreement import judge
from reference.generator import FEATURES, cases

_MOST_UNCOMPARED = 0.05


def generated(count, seed, size):
    found = {}

    @hypothesis.seed(seed)
    @hypothesis.settings(
        max_examples=count + count // 10 + 10,
        database=None,
        deadline=None,
        suppress_health_check=list(hypothesis.HealthCheck),
    )
    @hypothesis.given(cases(size))
    def collect(case):
        found[repr(case)] = case

    collect()
    return list(found.values())[:count]


@click.command()
@click.argument("count", default=5_000)
@click.option("--seed", default=1)
@click.option("--show", default=3, help="How many of the scenarios that differ to print.")
@click.option(
    "--size", default=150, help="Scenarios above this size are rare. At 1,000 they take several seconds each."
)
def main(count, seed, show, size):
    scenarios, verdicts, used, compared = generated(count, seed, size), Counter(), Counter(), Counter()
    with ProcessPoolExecutor() as pool:
        for case, verdict in zip(scenarios, pool.map(judge, scenarios, chunksize=4), strict=True):
            verdicts[verdict.kind] += 1
            used.update(case.features)
            compared.update(case.features if verdict.kind == "agreed" else ())
            if verdict.kind == "differed" and verdicts["differed"] <= show:
                print(f"{case}\n{verdict.reason}", flush=True)
    print(f"\n{'feature':28}scenarios  agreed")
    for feature in FEATURES:
        print(f"{feature:28}{used[feature]:9}{compared[feature]:8}")
    print(
        f"\nOf {len(scenarios):,}: "
        + ", ".join(f"{verdicts[x]:,} {x}" for x in ("agreed", "differed", "skipped", "refused"))
    )
    sys.exit(bool(verdicts["differed"]) or verdicts["agreed"] < (1 - _MOST_UNCOMPARED) * count)


if __name__ == "__main__":
    main()
