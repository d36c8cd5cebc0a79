"""Files written by each format version still open, and give the answers that they gave then.

Never rewrite a file in `saved/`. Beside each, a JSON file holds its answers.
"""

import json
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import tvpbayes as tvp
from tvpbayes.results.storage.netcdf import FORMAT_VERSION

SAVED = Path(__file__).parent / "saved"
FILES = sorted(SAVED.glob("*/*.nc"))


def test_every_version_has_files():
    assert {int(path.parent.name) for path in FILES} == set(range(1, FORMAT_VERSION + 1))


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}-{path.stem}")
# The files hold very few draws, to stay small.
@pytest.mark.filterwarnings("ignore:The fit may not have converged")
def test_a_released_file_opens_whole(path):
    result, expected = tvp.load(path), json.loads(path.with_suffix(".json").read_text())
    assert type(result).__name__ == expected["type"]
    tables = {
        "first": result.table if isinstance(result, tvp.Comparison) else result.summary(),
        "coefficients": result.coefficients(kind=expected["kind"]).tail(4),
        "forecast": result.forecast(pd.DataFrame(expected["future"])),
    }
    for name, table in tables.items():
        for column, values in expected[name].items():
            if isinstance(values[0], str):
                assert list(map(str, table.reset_index()[column])) == values
            else:
                assert_allclose(table[column], values, rtol=1e-7, atol=1e-10)
