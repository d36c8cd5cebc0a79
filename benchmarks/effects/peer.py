"""Runs bsts-causalimpact, a port of R's CausalImpact, with its default priors and 1,000 sweeps.

This file runs under the peer's own Python. It answers each line of JSON with another.
"""

import json
import sys
import time

import numpy as np
import pandas as pd
from causal_impact import CausalImpact

for line in sys.stdin:
    asked = json.loads(line)
    data, start = pd.DataFrame(asked["data"]), asked["start"]
    began = time.process_time()
    found = CausalImpact(
        data, [0, start - 1], [start, len(data) - 1], asked["options"], alpha=0.1
    ).summary_stats
    seconds = time.process_time() - began
    average = [found[name] for name in ("point_effect_mean", "ci_lower", "ci_upper")]
    total = np.multiply(average, len(data) - start).tolist()
    print(json.dumps({"total": total, "seconds": seconds}), flush=True)
