"""Every speed benchmark, one after another: `python -m benchmarks PEER_PYTHON`."""

import subprocess
import sys

NAMES = "gradients", "warm_fits", "long_series", "many_series", "panel", "stock_watson_speed"

for command in [*([name] for name in NAMES), ["sampling", *sys.argv[1:]]]:
    subprocess.run([sys.executable, "-m", f"benchmarks.{command[0]}", *command[1:]], check=True)
