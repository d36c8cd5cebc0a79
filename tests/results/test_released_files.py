"""Files written by each format version still open, and give the answers that they gave then.

Never rewrite a file in `saved/`. Beside each, a JSON file holds its answers. Those in `reread/`
have data that today's rules would read otherwise, or that once would not load.
"""

import json
from contextlib import nullcontext
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import tvpbayes as tvp
from tvpbayes.results.storage.netcdf import FORMAT_VERSION

SAVED = Path(__file__).parent / "saved"
FILES = sorted(SAVED.glob("**/*.nc"))


def test_every_version_has_files():
    assert {int(path.relative_to(SAVED).parts[0]) for path in FILES} == set(
        range(1, FORMAT_VERSION + 1)
    )


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}-{path.stem}")
# The files hold very few draws, to stay small.
@pytest.mark.filterwarnings("ignore:The fit may not have converged")
def test_a_released_file_opens_whole(path):
    expected = json.loads(path.with_suffix(".json").read_text())
    # Some files were fitted on a reading of their data that has since been corrected.
    with (
        pytest.warns(UserWarning, match=expected["warns"]) if "warns" in expected else nullcontext()
    ):
        result = tvp.load(path)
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


def test_an_old_reading_survives_a_new_save_and_an_update(tmp_path):
    with pytest.warns(UserWarning, match="earlier tvpbayes"):
        old = tvp.load(SAVED / "1" / "reread" / "closure.nc")
    old.save(tmp_path / "again.nc")
    again = tvp.load(tmp_path / "again.nc")
    pd.testing.assert_frame_equal(again.coefficients(), old.coefficients())
    updated = again.update(pd.DataFrame({"t": ["2021-03-29"], "x": [0.5], "y": [1.0]}))
    assert updated.coefficients().time.nunique() == old.coefficients().time.nunique() + 1
