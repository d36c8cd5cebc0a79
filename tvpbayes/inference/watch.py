"""The time that a fit may take, and what it says while it runs."""

import logging
import math
import time
from collections.abc import Sequence

# The rest of the time is for the checks, and for what follows the sampler.
_SAMPLING_SHARE = 0.9


class Watch:
    """Times one fit, from when its sampler is compiled.

    Args:
        seconds: The time that it may take, or None for no bound.
        is_shown: Whether the user wants to see its progress.
    """

    def __init__(self, seconds: float | None, is_shown: bool = False) -> None:
        self.seconds = math.inf if seconds is None else _SAMPLING_SHARE * seconds
        self.is_shown = is_shown
        self._started: float | None = None

    def start(self) -> None:
        """Start the clock, unless an earlier run of this fit has."""
        if self._started is None:
            self._started = time.monotonic()

    @property
    def elapsed(self) -> float:
        return 0.0 if self._started is None else time.monotonic() - self._started

    @property
    def left(self) -> float:
        return max(self.seconds - self.elapsed, 0.0)

    def log_longer_run(self, faults: Sequence[str]) -> None:
        """Say why the run goes on."""
        if self.is_shown:
            logging.getLogger("tvpbayes").warning("%s.", longer_run(faults))


def longer_run(faults: Sequence[str]) -> str:
    """Word the first fault as the reason to go on, without its advice."""
    return f"Sampling more, since {faults[0].rsplit(' (', 1)[0]}"
