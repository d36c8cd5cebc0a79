"""Every speed benchmark, one after another: `python -m benchmarks PEER_PYTHON [USMACRO_CSV]`."""

import subprocess
import sys

NAMES = "commands gradients warm_fits growth long_series many_series panel large_panels"
NAMES += " stock_watson limits"
OTHERS = ["backtest.warm_starts"], ["counts.speed"], ["panels.speed"]
PEERS = [["speed.sampling", *sys.argv[1:2]]]
PEERS += [[f"{name}.speed", *sys.argv[2:]] for name in ("search", "var")]

for command in [*([f"speed.{name}"] for name in NAMES.split()), *OTHERS, *PEERS]:
    subprocess.run([sys.executable, "-m", f"benchmarks.{command[0]}", *command[1:]], check=True)
