"""Work over many parameter sets, in batches of bounded memory, on every core."""

import hashlib
import json
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np

from tvpbayes.parallel.cores import cores

Part = TypeVar("Part")
Result = TypeVar("Result")

# Numbers in one batch: enough to hide Python's overhead, and few enough to stay in cache.
_BATCH_NUMBERS = 400_000


def batches(count: int, numbers_each: int) -> list[slice]:
    """Split `count` items. The split ignores the machine, so that seeded results do too."""
    size = max(1, _BATCH_NUMBERS // max(numbers_each, 1))
    return [slice(first, min(first + size, count)) for first in range(0, count, size)]


def in_threads(work: Callable[[Part], Result], parts: list[Part]) -> Iterator[Result]:
    """`work` on each part, in order, with few results held at once. Kernels release the GIL."""
    workers = min(cores(), len(parts))
    if workers <= 1:
        yield from map(work, parts)
        return
    with ThreadPoolExecutor(workers) as pool:
        waiting = [pool.submit(work, part) for part in parts[: 2 * workers]]
        for part in parts[2 * workers :]:
            yield waiting.pop(0).result()
            waiting.append(pool.submit(work, part))
        while waiting:
            yield waiting.pop(0).result()


def gather(work: Callable[[slice], np.ndarray], count: int, numbers_each: int) -> np.ndarray:
    """The results of `work` on every batch, joined along their first axis."""
    parts = batches(count, numbers_each)
    out = np.empty(0)
    for part, result in zip(parts, in_threads(work, parts), strict=True):
        if part.start == 0:
            out = np.empty((count, *result.shape[1:]))
        out[part] = result
    return out


def generator(seed: int, *purpose: int) -> np.random.Generator:
    """An independent stream for each purpose and batch."""
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=purpose)))


def settle_seed(random_seed: int | np.random.Generator | None) -> int:
    """One integer from which all of a result's randomness follows."""
    return int(np.random.default_rng(random_seed).integers(2**53))


def stable_hash(value: Any) -> int:
    """Hash a value to the same number in every process, as a seed's `purpose` needs."""
    text = json.dumps(value, sort_keys=True, default=str)
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:8])
