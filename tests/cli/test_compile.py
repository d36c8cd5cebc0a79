"""`tvpbayes compile`, and the flags of `search` that choose its model."""

import os
import subprocess
import sys

import pytest


@pytest.mark.slow
def test_after_compile_nothing_is_compiled(tmp_path):
    def command(*arguments):
        env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        call = [sys.executable, "-m", "tvpbayes", *arguments]
        return subprocess.run(
            call, env=env, cwd=tmp_path, check=True, capture_output=True, text=True
        )

    assert "are ready" in command("compile", "--coefficients", "3").stdout
    for name in ("search", "fit", "stability"):
        done = command(name, "nile", "volume ~ 1", "--time", "year", "--seed", "1", "--out", name)
        assert "Compiling" not in done.stderr
    options = "--time", "quarter", "--lags", "1", "--to", "1980Q1", "--seed", "1", "--out", "var"
    assert "Compiling" not in command("var", "us_macro", "infl", "unemp", *options).stderr
    assert "Compiling" not in command("forecast", "var", "--steps", "2").stderr


def test_search_holds_a_term_constant(run, sales):
    formula = "Sales ~ Price + seasonal(harmonics=1)"
    done = run(
        "search", "sales.csv", formula, "--time", "Month", "--constant", "Price", "--seed", 1
    )
    assert done.status == 0 and done.row("Price")[0] == "1.00"
    assert (
        "Price is taken to be constant" in done.out and len(done.row("seasonal(harmonics=1)")) == 5
    )
