"""Files written by each format version still open, and give the answers that they gave then.

Never rewrite a file in `saved/`. Beside each, a JSON file holds its answers. Those in `reread/`
have data that today's rules would read otherwise, or that once would not load.
"""

import inspect
import json
from contextlib import nullcontext
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import tvpbayes as tvp
from tvpbayes.results.storage import migrations, netcdf, specification
from tvpbayes.results.storage.netcdf import FORMAT_VERSION
from tvpbayes.series.likelihood import sarris

SAVED = Path(__file__).parent / "saved"
FILES = sorted(SAVED.glob("**/*.nc"))


def test_every_version_has_files():
    assert {int(path.relative_to(SAVED).parts[0]) for path in FILES} == set(
        range(1, FORMAT_VERSION + 1)
    )


def every_parameter(result):
    """What `summary()` gave when the files were made."""
    if isinstance(result, tvp.Comparison):
        return result.table
    if isinstance(result, tvp.VARFit):
        each = {name: fit._parameter_table() for name, fit in result.equations.items()}
        return pd.concat(each, names=["equation", "parameter"])
    return result._parameter_table() if isinstance(result, tvp.Fit) else result.summary()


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
        "first": every_parameter(result),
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


def watched(name, left_out):
    """A public class, which notes the settings that a caller leaves to their defaults."""
    kind = getattr(tvp, name)
    # A file names a column only if it has one, and its calendar takes the place of `step`.
    columns = {"step", "weights", "trials"}

    def build(*args, **keywords):
        signature = inspect.signature(kind)
        stated = signature.bind(*args, **keywords).arguments
        left_out.update(f"{name}.{x}" for x in signature.parameters.keys() - stated - columns)
        return kind(*args, **keywords)

    return build


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}-{path.stem}")
@pytest.mark.filterwarnings("ignore:This file was saved by an earlier")
def test_no_setting_of_a_released_file_is_left_to_a_default(path):
    description, left_out = netcdf.read(path)[0], set()
    for fit in description.get("fits", [description]):
        specification.rebuild(
            migrations.up_to_date(fit["model"]), lambda name: watched(name, left_out), False
        )
    assert not left_out


def test_the_default_priors_are_still_those_of_formats_1_to_3():
    """Those files do not state them. To change one, first add it to the migrations."""
    expected = {
        "drift_ratio ~ HalfCauchy(beta=1.0)",
        "ar_pacf ~ Uniform(lower=0.5, upper=1.0)",
        "error_ar_pacf ~ TruncatedNormal(mu=0.0, sigma=0.3, lower=-1.0, upper=1.0)",
        "hetero ~ HalfNormal(sigma=0.5)",
        "vol_sd ~ HalfNormal(sigma=1.0)",
        "vol_persistence ~ Beta(alpha=9.0, beta=1.5)",
        "nu_excess ~ Gamma(alpha=2.0, beta=0.1)",
        "sigma ~ 1/sigma",
    }
    model = tvp.load(SAVED / "3" / "search.nc").model
    assert set(model.definition.posterior.space.describe()) == expected


def test_a_fit_keeps_its_priors_when_a_default_changes(nile, tmp_path, monkeypatch):
    fit = tvp.Sarris("volume ~ 1", nile).fit(20, random_seed=1)
    fit.save(tmp_path / "fit.nc")
    monkeypatch.setattr(sarris, "HALF_CAUCHY", tvp.Prior("HalfNormal", sigma=3))
    assert "drift_ratio ~ HalfNormal" in repr(tvp.Sarris("volume ~ 1", nile))
    assert repr(tvp.load(tmp_path / "fit.nc").model) == repr(fit.model)
