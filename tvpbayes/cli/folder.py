"""The folder that `--out` names."""

import contextlib
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from tvpbayes.cli.terminal import tell, working
from tvpbayes.data.names import listing
from tvpbayes.results.marks import fault_lines
from tvpbayes.results.storage.netcdf import replacing

# A spreadsheet runs a cell that starts with one of these.
_FORMULA_MARKS = ("=", "+", "-", "@", "\t", "\r")
_MARK = "tvpbayes-not-converged.txt"


class Folder:
    """Checks at once that it can be written to, so that a long fit is not lost at the end."""

    def __init__(self, path: Path, inputs: Sequence[Path]) -> None:
        self.path, self.inputs = path.expanduser(), inputs
        nearest = next(p for p in (self.path, *self.path.absolute().parents) if p.exists())
        if not nearest.is_dir():
            raise ValueError(f"--out needs a folder, and {nearest} is a file.")
        try:
            tempfile.TemporaryFile(dir=nearest).close()
        except OSError as error:
            raise ValueError(f"Cannot write to the folder {nearest}: {error.strerror}.") from None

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
                contents[_MARK] = lambda path: path.write_text(text, "utf-8")
            self._write(contents)
            if not faults:
                (self.path / _MARK).unlink(missing_ok=True)
        tell(f"Wrote {listing(contents, most=len(contents))} to {self.path}")

    def _write(self, contents: Mapping[str, Any]) -> None:
        """No file takes its place until all are complete, so a folder never mixes two runs."""
        for target in (self.path / name for name in contents):
            if target.exists() and any(p.exists() and target.samefile(p) for p in self.inputs):
                raise ValueError(f"The results would replace {target}. Choose another --out.")
        self.path.mkdir(parents=True, exist_ok=True)
        with contextlib.ExitStack() as stack:
            for name, item in contents.items():
                partial = stack.enter_context(replacing(self.path / name))
                if name.endswith(".csv"):
                    _inert(item).to_csv(partial, index=False)
                elif name.endswith(".png"):
                    item.savefig(partial, dpi=150)
                else:
                    (item if callable(item) else item.save)(partial)


def _inert(table: pd.DataFrame) -> pd.DataFrame:
    """`table`, with an apostrophe before each label that a spreadsheet would run."""

    def quoted(cell: Any) -> Any:
        risky = isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA_MARKS)
        return f"'{cell}" if risky else cell

    labels = [name for name, column in table.items() if column.dtype.kind == "O"]
    return table.assign(**{name: table[name].map(quoted) for name in labels})
