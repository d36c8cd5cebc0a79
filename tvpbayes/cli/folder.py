"""The folder that `--out` names. It holds one run's results, and the user's own files are safe.

A hidden record in the folder has the checksum of each file that tvpbayes wrote there. A file that
the record lacks, or that has changed since, is the user's.
"""

import contextlib
import hashlib
import json
import secrets
import shutil
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from tvpbayes.caches import check_writable
from tvpbayes.cli.terminal import tell, working
from tvpbayes.data.names import listing
from tvpbayes.results.marks import fault_lines

# A spreadsheet runs a cell that starts with one of these.
_FORMULA_MARKS = ("=", "+", "-", "@", "\t", "\r")
_NOT_CONVERGED = "tvpbayes-not-converged.txt"
_RECORD = ".tvpbayes-files.json"
# What each command may write, so that a refusal comes before a long fit.
OUTPUTS = {
    "search": "verdict.txt findings.csv structures.csv breaks.csv regimes.csv "
    "components.csv components.png "
    "volatility.csv summary.csv coefficients.csv coefficients.png population.csv fit.nc",
    "fit": "summary.csv coefficients.csv coefficients.png residuals.png population.csv fit.nc",
    "compare": "comparison.csv comparison.nc coefficients.csv coefficients.png",
    "backtest": "scores.csv forecasts.csv coefficients.csv backtest.png",
    "impact": "effect.txt total.csv effect.csv effect.png placebos.csv",
    "var": "verdict.txt structures.csv summary.csv coefficients.csv volatility.csv responses.csv "
    "variance_shares.csv connectedness.csv overview.png responses.png change.csv change.png "
    "decomposition.csv decomposition.png fit.nc",
    "local-projections": "verdict.txt average.csv structures.csv responses.csv responses.png "
    "fit.nc",
    "forecast": "forecast.csv forecast.png",
    "stability": "stability.csv breaks.png lam.png",
}


class Folder:
    """Where `command` writes. It never touches `inputs`, and with `force` it replaces others."""

    def __init__(self, path: Path, command: str, inputs: Sequence[Path], force: bool) -> None:
        self.path = path.expanduser()
        self.inputs = [x for x in map(Path.expanduser, inputs) if x.exists()]
        self.force = force
        nearest = next(p for p in (self.path, *self.path.absolute().parents) if p.exists())
        if not nearest.is_dir():
            raise ValueError(f"--out needs a folder, and {nearest} is a file.")
        try:
            check_writable(nearest)
        except OSError as error:
            raise ValueError(f"Cannot write to the folder {nearest}: {error.strerror}.") from None
        self._check_replaceable(OUTPUTS[command].split(), self._own_files())

    @contextlib.contextmanager
    def writing(self, faults: Sequence[str] = ()) -> Iterator[dict[str, Any]]:
        """Collect tables, figures, results and writers by file name, write them, and say so.

        A CSV file has no room for a mark, so the `faults` of the fit get a file beside them.
        """
        import matplotlib

        matplotlib.use("Agg")
        sys.stdout.flush()
        contents: dict[str, Any] = {}
        with working("Writing"):
            yield contents
            if faults:
                text = "".join(f"{line}\n" for line in fault_lines(faults))
                contents[_NOT_CONVERGED] = lambda path: path.write_text(text, "utf-8")
            removed = self._write(contents)
        tell(f"Wrote {listing(contents, most=len(contents))} to {self.path}")
        if removed:
            tell(f"Removed an earlier run's {listing(removed, most=len(removed))}")

    def _own_files(self) -> dict[str, str]:
        """Give the checksum of each file here that is still as tvpbayes wrote it."""
        try:
            record = dict(json.loads((self.path / _RECORD).read_bytes()))
        except (OSError, TypeError, ValueError):
            return {}
        files = [file for file in self.path.iterdir() if file.name in record and file.is_file()]
        return {x.name: record[x.name] for x in files if _checksum(x) == record[x.name]}

    def _is_input(self, path: Path) -> bool:
        return any(path.samefile(other) for other in self.inputs)

    def _check_replaceable(self, names: Iterable[str], own: Mapping[str, str]) -> None:
        present = [self.path / name for name in names if (self.path / name).exists()]
        for path in present:
            if path.is_dir() or self._is_input(path):
                raise ValueError(f"The results would replace {path}. Choose another --out.")
        foreign = [path.name for path in present if path.name not in own]
        if foreign and not self.force:
            raise ValueError(
                f"The results would replace {listing(foreign)} in {self.path}, which you wrote or "
                "changed. Choose another --out, or add --force."
            )
        for path in present:
            with _naming(path):
                path.open("rb+").close()  # Windows refuses this while a spreadsheet has it open

    def _leftovers(self, own: Iterable[str], new: Iterable[str]) -> list[str]:
        """Name the files of earlier runs that have no place beside the `new` ones."""
        fits = [name for name in own if name.endswith(".nc")]
        if self._is_input(self.path) or any(self._is_input(self.path / name) for name in fits):
            return []  # a forecast belongs with the run that it comes from
        others = sorted(set(own) - set(new) - set(fits))
        return [name for name in others if not self._is_input(self.path / name)]

    def _write(self, contents: Mapping[str, Any]) -> list[str]:
        """Write every file aside, then put all in place or none. Name the files removed."""
        self.path.mkdir(parents=True, exist_ok=True)
        own = self._own_files()
        self._check_replaceable(contents, own)
        leftovers = self._leftovers(own, contents)
        record = {name: checksum for name, checksum in own.items() if name not in leftovers}
        staging = self.path / f".tvpbayes-{secrets.token_hex(6)}"
        try:
            with _naming(self.path):
                staging.mkdir()
            for name, item in contents.items():
                with _naming(self.path / name):
                    _write_one(staging / name, item)
                record[name] = _checksum(staging / name)
            with _naming(self.path):
                (staging / _RECORD).write_text(json.dumps(record, indent=1), "utf-8")
            self._swap(staging, [*contents, _RECORD], leftovers)
        finally:
            shutil.rmtree(staging, ignore_errors=True)
        return leftovers

    def _swap(self, staging: Path, new: Sequence[str], leftovers: Sequence[str]) -> None:
        """Move the old files out and the new ones in. If one move fails, undo the others."""
        old = [name for name in (*new, *leftovers) if (self.path / name).exists()]
        aside = {name: self.path / f"{staging.name}-{name}" for name in old}
        moves = [(name, self.path / name, aside[name]) for name in old]
        moves += [(name, staging / name, self.path / name) for name in new]
        with contextlib.ExitStack() as undo:
            for name, source, target in moves:
                with _naming(self.path / name):
                    source.replace(target)
                undo.callback(target.replace, source)
            undo.pop_all()
        for path in aside.values():
            path.unlink()


@contextlib.contextmanager
def _naming(path: Path) -> Iterator[None]:
    """Make a failure name the user's `path`, and not a temporary one."""
    try:
        yield
    except PermissionError:
        raise PermissionError(
            f"Cannot replace {path}: it is read-only, or open in another program. "
            "The folder is as it was."
        ) from None
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from None


def _write_one(path: Path, item: Any) -> None:
    if path.suffix == ".csv":
        _inert(item).to_csv(path, index=False)
    elif path.suffix == ".png":
        item.savefig(path, dpi=150)
    elif callable(item):
        item(path)
    else:
        item.save(path)


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _inert(table: pd.DataFrame) -> pd.DataFrame:
    """`table`, with an apostrophe before each label that a spreadsheet would run."""

    def quoted(cell: Any) -> Any:
        risky = isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA_MARKS)
        return f"'{cell}" if risky else cell

    labels = [name for name, column in table.items() if column.dtype.kind == "O"]
    return table.assign(**{name: table[name].map(quoted) for name in labels})
