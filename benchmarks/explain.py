"""How often ``idapbc explain`` names the true cause first, on seeded failures of random robots.

``python -m benchmarks.explain --help`` shows how to pick other robots, and to keep their flights.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from benchmarks import failures
from benchmarks.common import seeded_options, workers
from benchmarks.random_robots import untuned_controller
from idapbc_ros._diagnosis.explanation import explain
from idapbc_ros._diagnosis.flight import read_flight

# These robots are the ones to report on. The rules were chosen on others.
REPORTED_SEEDS = range(3000, 3020)
_OF_EACH_CAUSE = 10


@dataclass(frozen=True)
class Case:
    """``named`` is the first cause given, or empty; ``sure`` is whether it was called likely."""

    seed: int
    cause: str
    named: str
    sure: bool


def _flight(seed: int, cause: str, folder: Path) -> Path | None:
    """Return the flight of one failure, unless the robot fails anyway or bears this fault."""
    place, blueprint = folder / f"{seed} {cause}", None
    if not place.exists():
        place.mkdir()
        blueprint = untuned_controller(seed, folder)
    number = 100 * seed + list(failures.CAUSES).index(cause)
    if blueprint and not failures.fly(failures.ordinary_scene(blueprint, number), place / "anyway"):
        failures.failure(blueprint, cause, number, place)
    return next(place.glob("*.csv"), None)


def cases(cause: str, seeds: Sequence[int], folder: Path) -> list[Case]:
    """Explain ten failures of one cause. Each cause starts its search at another robot."""
    found: list[Case] = []
    first = 2 * list(failures.CAUSES).index(cause) % len(seeds)
    for seed in (*seeds[first:], *seeds[:first]):
        if len(found) < _OF_EACH_CAUSE and (file := _flight(seed, cause, folder)):
            findings = explain(read_flight(file)).findings
            named, sure = (findings[0].cause, findings[0].likely) if findings else ("", False)
            found.append(Case(seed, cause, named, sure))
    return found


def main(
    seeds: Sequence[int] = REPORTED_SEEDS, keep: Path | None = None, every: bool = False
) -> None:
    """Print a line for each cause, and the totals."""
    total: Counter[str] = Counter()
    with workers(keep) as (pool, folder):
        for found in pool.map(partial(cases, seeds=seeds, folder=folder), failures.CAUSES):
            wrong = [each for each in found if each.named != each.cause]
            total.update(all=len(found), right=len(found) - len(wrong))
            total.update(misled=sum(each.sure for each in wrong))
            total.update(sure=sum(each.sure for each in found))
            for each in found if every else wrong:
                verdict = f"{'likely' if each.sure else 'possibly'} {each.named}"
                print(f"  {each.seed}, {each.cause}: {verdict if each.named else 'cannot tell'}")
            if found:
                print(f"{found[0].cause}: {len(found) - len(wrong)} of {len(found)}", flush=True)
    right, misled = total["right"] / total["all"], total["misled"] / total["all"]
    print(f"Of {total['all']} failures, it calls a cause likely in {total['sure']}.")
    print(f"True cause first: {right:.0%} (target 85%: {'met' if right >= 0.85 else 'MISSED'})")
    print(f"Likely, and wrong: {misled:.0%} (target 5%: {'met' if misled <= 0.05 else 'MISSED'})")


if __name__ == "__main__":
    options = seeded_options("explain")
    main(options.seeds, options.keep, options.every)
