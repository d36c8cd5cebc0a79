"""Match the names a user typed to a table's columns."""

import difflib
import re
import unicodedata
from collections.abc import Callable, Hashable, Iterable, Sequence

_PIECES = re.compile(
    r"""`(?P<quoted>[^`]*)`
    | (?P<call>\bQ\(\s*)(?P<mark>["'])(?P<argument>.*?)(?P=mark)
    | "[^"]*" | '[^']*'
    | (?<![\w.])(?P<bare>[^\W\d][\w.]*+)(?!\s*(?:\(|=(?!=)))""",
    re.VERBOSE,
)
_RESERVED = {"True", "False", "None", "and", "or", "not", "in", "is", "if", "else"}


def find_column(name: str, columns: Iterable[Hashable]) -> str | None:
    """The column called `name`, however its accents are encoded, or None."""
    names = [column for column in columns if isinstance(column, str)]
    if name in names:
        return name
    wanted = unicodedata.normalize("NFKC", name)
    matches = [column for column in names if unicodedata.normalize("NFKC", column) == wanted]
    return matches[0] if len(matches) == 1 else None


def nearest(typed: str, known: Iterable[str], cutoff: float = 0.5) -> str | None:
    """The name in `known` that `typed` most resembles, if any is near."""
    folded = {fold(name): name for name in known}
    typed = fold(typed)
    close = difflib.get_close_matches(typed, folded, n=1, cutoff=cutoff)
    close = close or [name for name in folded if typed and typed in name]
    return folded[close[0]] if close else None


def did_you_mean(
    typed: str, known: Iterable[str], cutoff: float = 0.5, show: Callable[[str], str] = repr
) -> str:
    """A question that names the nearest of `known`, or "" if none is near."""
    name = nearest(typed, known, cutoff)
    return "" if name is None else f"Did you mean {show(name)}?"


def require_column(name: str, columns: Sequence[Hashable], table: str = "The data") -> str:
    """The column called `name`. If there is none, the error names the nearest one."""
    column = find_column(name, columns)
    if column is not None:
        return column
    names = [str(column) for column in columns]
    column = nearest(name, names)
    hint = f"Did you mean {column!r}?"
    if column is None:
        hint = f"The columns are {listing(map(repr, names), most=12)}."
    elif not column.isidentifier():
        hint += f" In a formula, write it as {in_formula(column)}."
    raise ValueError(f"{table} have no column {name!r}. {hint}")


def match_column(name: str, columns: Iterable[Hashable]) -> str:
    """The one column that differs from `name` only in letter case, else `name` itself."""
    matches = [
        column for column in columns if isinstance(column, str) and fold(column) == fold(name)
    ]
    return matches[0] if len(matches) == 1 else name


def match_case(formula: str, columns: Iterable[Hashable]) -> str:
    """Apply `match_column` to each name in a formula, leaving functions and strings alone."""
    names = list(columns)

    def respell(piece: re.Match[str]) -> str:
        if piece["quoted"] is not None:
            return f"`{match_column(piece['quoted'], names)}`"
        if piece["call"]:
            column = match_column(piece["argument"], names)
            return f"{piece['call']}{piece['mark']}{column}{piece['mark']}"
        if piece["bare"] and piece["bare"] not in _RESERVED:
            # The dot may be part of a name, as in gdp.growth, or not, as in date.dt.month.
            head, dot, rest = piece["bare"].partition(".")
            whole = match_column(piece["bare"], names)
            if whole in names or head in ("np", "contr"):
                return whole
            return match_column(head, names) + dot + rest
        return piece[0]

    return _PIECES.sub(respell, formula)


def names_in(formula: str) -> list[str]:
    """The words of a formula that could name columns."""
    names = (x["quoted"] or x["argument"] or x["bare"] for x in _PIECES.finditer(formula))
    return [name for name in names if name and name not in _RESERVED]


def listing(items: Iterable[object], most: int = 5) -> str:
    """Items for a message, as in "a, b and 3 more"."""
    words = [str(item) for item in items]
    if len(words) > most:
        return f"{', '.join(words[:most])} and {len(words) - most:,} more"
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def in_formula(name: str) -> str:
    """A column's name as a formula must write it."""
    return name if name.isidentifier() else f"`{name}`"


def fold(name: str) -> str:
    """A form in which letter case and the encoding of accents make no difference."""
    return unicodedata.normalize("NFKC", name).casefold()
