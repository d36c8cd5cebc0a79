"""Whole fits beside pymc-extras: `python -m benchmarks.speed.sampling PEER_PYTHON`.

Each side runs in a new process, with 2 chains of 1,000 draws and its own default tuning.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import arviz as az
import numpy as np

from benchmarks.timing import show


class Side:
    """One package, with compile caches that start empty."""

    def __init__(self, python: str, script: str, folder: Path) -> None:
        self.command, self.output = (
            [python, "-m", f"benchmarks.speed.{script}"],
            folder / f"{script}.npz",
        )
        cache = folder / script
        self.caches = {"NUMBA_CACHE_DIR": str(cache), "PYTENSOR_FLAGS": f"base_compiledir={cache}"}

    def run(self, periods: int, k: int, *flags: str) -> float:
        """The seconds that the process took."""
        command = [*self.command, str(periods), str(k), str(self.output), *flags]
        start = time.perf_counter()
        done = subprocess.run(command, env=os.environ | self.caches, capture_output=True, text=True)
        if done.returncode:
            raise SystemExit(done.stderr)
        return time.perf_counter() - start

    def posterior(self, clock: str) -> tuple[np.ndarray, np.ndarray, float]:
        """Of the last run: means, their Monte Carlo errors, and the worst ESS a second."""
        saved = np.load(self.output)
        draws = np.moveaxis(saved["draws"], -1, 0)
        ess = np.array([float(az.ess(part)) for part in draws])
        errors = draws.std(axis=(1, 2)) / np.sqrt(ess)
        return draws.mean(axis=(1, 2)), errors, ess.min() / float(saved[clock])


def efficiency(own: Side, peer: Side, periods: int, k: int) -> Iterator[list[object]]:
    peer_mean, peer_error, theirs = peer.posterior("sampling")
    for method, clocks in {"nuts": ("sampling", "fit"), "importance": ("fit",)}.items():
        own.run(periods, k, "--no-paths", f"--{method}")
        for clock in clocks:
            mean, error, ours = own.posterior(clock)
            gap = float(np.max(abs(mean - peer_mean) / np.hypot(error, peer_error)))
            if gap > 4:
                raise SystemExit(f"the posteriors differ: {mean} and {peer_mean}")
            yield [periods, k, method, clock, gap, ours, theirs, ours / theirs]


def main(peer_python: str) -> None:
    version = "import importlib.metadata as m; print('pymc-extras', m.version('pymc-extras'))"
    subprocess.run([peer_python, "-c", version], check=True)
    with tempfile.TemporaryDirectory() as folder:
        own = Side(sys.executable, "own_fit", Path(folder))
        peer = Side(peer_python, "peer_fit", Path(folder))
        times = {cache: (own.run(200, 3), peer.run(200, 3)) for cache in ("cold", "warm")}
        header = ["Cache", "tvpbayes (s)", "pymc-extras (s)", "Ratio"]
        rows = [[cache, ours, theirs, theirs / ours] for cache, (ours, theirs) in times.items()]
        show("From import to a fit with its paths, T=200, k=3", header, rows)

        header = ["T", "k", "Our method", "Our time", "Largest gap in means (MC errors)"]
        header += ["tvpbayes", "pymc-extras", "Ratio"]
        show("Worst ESS a second", header, efficiency(own, peer, 200, 3))


if __name__ == "__main__":
    main(sys.argv[1])
