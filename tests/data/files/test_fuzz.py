"""Whatever has happened to a file, it gives a table or a `Refusal`, and no error from inside."""

import io
import random
import warnings
import zipfile
from pathlib import Path

import pandas as pd
import pytest

from tests.data.files.samples import MONTHS, SAMPLES, X, Y
from tvpbayes.data.refusal import Refusal

PIECES = [b"", b",", b";", b"\t", b" ", b'"', b"\n", b"\r", b"\0", b"\xff", b"-", b":", b".", b"x"]
PIECES += [b"2001", b"Total", b"1e999", b"9" * 30, b"0000-00-00", b"31/12/9999", "٣²".encode()]


def originals():
    found = {name: (sample.bytes, sample.options) for name, sample in SAMPLES.items()}
    frame = pd.DataFrame({"t": MONTHS.astype(str), "y": Y, "x": X, "g": list("abc") * 6})
    frame.to_parquet(parquet := io.BytesIO())
    frame.to_stata(stata := io.BytesIO(), version=118, time_stamp=MONTHS[0].to_timestamp())
    others = {
        "parquet": parquet.getvalue(),
        "stata": stata.getvalue(),
        "xls": Path(__file__).with_name("table.xls").read_bytes(),
        "no times": frame[["g", "y", "x"]].to_csv(index=False).encode(),
        "one column": frame.y.to_csv(index=False).encode("utf-16"),
    }
    rows = frame.to_csv(sep=" ", index=False, header=False)
    found["comments"] = f"# One, two\n#\n# t y x g\n{rows}".encode(), {}
    found["no header"] = rows.encode(), {"header": False, "dash": "zero"}
    found["wide"] = frame.T.to_csv().encode(), {"header": 2, "wide": True}
    return found | {name: (content, {"missing": -999}) for name, content in others.items()}


ORIGINALS = originals()


def damaged(content, rng):
    """An archive is mostly damaged inside, since its checksum would catch the rest."""
    if zipfile.is_zipfile(io.BytesIO(content)) and rng.random() < 0.7:
        with zipfile.ZipFile(io.BytesIO(content)) as old:
            parts = {name: old.read(name) for name in old.namelist()}
        victim = rng.choice([*parts, *(name for name in parts if "sheet" in name)])
        parts[victim] = changed(parts[victim], rng)
        with zipfile.ZipFile(buffer := io.BytesIO(), "w") as new:
            for name, part in parts.items():
                new.writestr(name, part)
        return buffer.getvalue()
    for _ in range(rng.randint(1, 3)):
        content = changed(content, rng)
    return content


def changed(content, rng):
    lines = content.splitlines(keepends=True) or [b""]
    at, line = rng.randint(0, len(content)), rng.randrange(len(lines))
    return rng.choice(
        [
            content[:at],
            content[at:],
            content[:at] + rng.randbytes(1) + content[at + 1 :],
            content[:at] + rng.choice(PIECES) + content[at + rng.randint(0, 8) :],
            content.replace(rng.choice(PIECES[1:]), rng.choice(PIECES), rng.choice([1, 5, -1])),
            b"".join(rng.sample(lines, len(lines))),
            b"".join(lines[:line] + lines[line + rng.randint(1, 20) :]),
            b"".join([*lines[:line], rng.choice([*lines, *PIECES]), *lines[line:]]),
        ]
    )


@pytest.mark.parametrize("name", ORIGINALS)
def test_damage_gives_a_table_or_a_refusal(read, name):
    content, options = ORIGINALS[name]
    rng = random.Random(name)
    for _ in range(10):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            try:
                assert isinstance(read(damaged(content, rng), **options), pd.DataFrame)
            except Refusal as error:
                assert str(error).startswith("data.csv: ")


def test_an_error_from_inside_does_not_pass_for_a_refusal(read, monkeypatch):
    monkeypatch.setattr("tvpbayes.data.files.typed_table", lambda *_: int("a bug"))
    with pytest.raises(ValueError, match=r"^invalid literal") as caught:
        read("t,y\n1,2\n")
    assert not isinstance(caught.value, Refusal)
    assert issubclass(Refusal, ValueError)
