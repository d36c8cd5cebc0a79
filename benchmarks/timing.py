"""Timing and reporting, for every benchmark."""

import sys
import time
from collections.abc import Callable, Iterable, Sequence


def seconds(*calls: Callable[[], object], rounds: int = 7, least: float = 0.05) -> list[float]:
    """The best time of each call. Rounds are interleaved, so that noise falls on all alike.

    A first call is not counted, and a short call is repeated for `least` seconds in each round.
    """
    best = [float("inf")] * len(calls)
    for call in calls:
        call()
    for _ in range(rounds):
        for index, call in enumerate(calls):
            count, start = 0, time.perf_counter()
            while (elapsed := time.perf_counter() - start) < least or not count:
                call()
                count += 1
            best[index] = min(best[index], elapsed / count)
    return best


def peak_gigabytes() -> float:
    """The most memory that this process has held."""
    import resource  # Windows lacks it, and tests import this module

    most = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return most * (1 if sys.platform == "darwin" else 1024) / 1e9


def show(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, each row as soon as it is known."""
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(_cell, row))} |", flush=True)


def _cell(value: object) -> str:
    if not isinstance(value, float):
        return str(value)
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
