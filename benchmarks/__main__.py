"""Every speed benchmark, one after another: `python -m benchmarks PEER_PYTHON [USMACRO_CSV]`."""

import subprocess
import sys

NAMES = "gradients", "warm_fits", "long_series", "many_series", "panel", "stock_watson_speed"
PEERS = ["sampling", *sys.argv[1:2]], ["search.speed", *sys.argv[2:]]

for command in [*([name] for name in NAMES), *PEERS]:
    subprocess.run([sys.executable, "-m", f"benchmarks.{command[0]}", *command[1:]], check=True)
