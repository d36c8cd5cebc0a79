from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

from tvpbayes.cli import main


@dataclass(frozen=True)
class Run:
    status: int
    out: str
    err: str

    def row(self, label):
        """The words that follow `label` on its first line."""
        line = next(line for line in self.out.splitlines() if line.startswith(f"{label} "))
        return line.removeprefix(label).split()


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Runs the command in an empty folder, in this process."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return Run(status, *capsys.readouterr())

    return run


@pytest.fixture
def sales(tmp_path):
    """A monthly table, also saved as sales.csv."""
    rng = np.random.default_rng(0)
    price = rng.normal(size=24).round(2)
    table = pd.DataFrame(
        {
            "Month": pd.date_range("2020-01-01", periods=24, freq="MS"),
            "Sales": (50 + rng.normal(size=24).cumsum() - 2 * price).round(2),
            "Price": price,
        }
    )
    table.to_csv(tmp_path / "sales.csv", index=False)
    return table
