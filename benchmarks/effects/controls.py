"""Coverage, power and CPU time of `impact` with 30 controls, where nothing happened.

Run `python -m benchmarks.effects.controls RESULTS [--peer PYTHON]`, as for `study`. The response
and the controls load on three factors that walk, and each has AR(1) noise of its own.
"""

import json
import subprocess
import time
import warnings

import numpy as np
import pandas as pd

import tvpbayes as tvp
from benchmarks.effects import study
from benchmarks.search.simulated import autoregression

CONTROLS = 30
# Each cell's rows before the intervention. As many come after it as in `study`.
STARTS = {"20 earlier rows": 20, "100 earlier rows": 100}
AFTER = study.PERIODS - study.START


def sample(cell: str, index: int) -> pd.DataFrame:
    rng = np.random.default_rng([STARTS[cell], index])
    rows = STARTS[cell] + AFTER
    factors = 0.5 * rng.standard_normal((rows, 3)).cumsum(axis=0)
    noise = np.transpose([autoregression(rng, 0.3, rows) for _ in range(1 + CONTROLS)])
    series = 50 + factors @ rng.uniform(0, 1, (3, 1 + CONTROLS)) + 0.5 * noise
    return pd.DataFrame(series, columns=["y", *(f"x{j}" for j in range(CONTROLS))])


def own(cell: str, index: int) -> dict[str, object]:
    data = sample(cell, index)
    began = time.process_time()
    with warnings.catch_warnings():
        # Short chains miss the usual ESS. Every fit counts regardless.
        warnings.filterwarnings("ignore", "The fit may not have converged")
        model = tvp.search_model("y ~ .", data)
        total = tvp.impact(model, STARTS[cell], random_seed=index, **study.RUN).total
    return {"total": total.iloc[0, :3].tolist(), "seconds": time.process_time() - began}


def theirs(peer: subprocess.Popen, cell: str, index: int) -> dict[str, object]:
    data = sample(cell, index).to_dict("list")
    options = {"seed": index}
    print(json.dumps({"data": data, "start": STARTS[cell], "options": options}), file=peer.stdin)
    peer.stdin.flush()
    return json.loads(peer.stdout.readline())


if __name__ == "__main__":
    study.main(__doc__, list(STARTS), own, theirs)
