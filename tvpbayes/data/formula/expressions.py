"""Tie a formula's factors to a table's columns, and work out which values each one reads."""

import ast
import functools
import re
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from tvpbayes.data.formula import functions
from tvpbayes.data.formula.parse import OFFSET, Piece
from tvpbayes.data.limits import MAX_PERIODS
from tvpbayes.data.names import did_you_mean, find_column, require_column

# Under these a missing input need not make the result missing.
_FILLING = frozenset(
    """bfill ffill fillna interpolate isfinite isna isnan isnull len max mean median min nan_to_num
    nanmax nanmean nanmedian nanmin nanstd notna notnull quantile std sum var""".split()  # noqa: SIM905
)
_OWN = frozenset({"_column", "_holidays", "_lag", "_learn", "_seasonal", "_trend"})
_ELEMENTWISE_METHODS = frozenset(
    {"abs", "astype", "between", "clip", "fillna", "isin", "round", *functions.DATE_METHODS}
)
_ORDERED = frozenset(
    """bfill convolve cummax cummin cumprod cumsum diff ediff1d ewm expanding ffill gradient
    interpolate nancumsum pct_change roll rolling shift""".split()  # noqa: SIM905
)


# The arguments of each term that reads the calendar, and how to say so.
_CALENDAR_ARGUMENTS = {
    "trend": ((), "no arguments"),
    "seasonal": (("period", "harmonics"), "two numbers at most: seasonal(period, harmonics)"),
    "holidays": (
        ("country", "each", "region"),
        "a country in quotes: holidays('US'), or holidays('US', each=True, region='CA')",
    ),
}


class Read(NamedTuple):
    """A column's value `lag` periods back. If it is `needed` and missing, so is the result."""

    column: str
    lag: int
    needed: bool = True


@dataclass(frozen=True)
class Expression:
    """A factor, rewritten in terms of `_column(name)`, `_lag(x, n)` and `_learn(key, f, x)`.

    Columns and functions cannot hide each other in this form, so `C ~ I(I / 2)` works.
    """

    label: str
    code: str

    def tree(self) -> ast.expr:
        """A fresh syntax tree of the code."""
        return ast.parse(self.code, mode="eval").body

    @functools.cached_property
    def reads(self) -> tuple[Read, ...]:
        return tuple(dict.fromkeys(reads_of(self.tree())))

    @functools.cached_property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(read.column for read in self.reads))

    @functools.cached_property
    def elementwise(self) -> bool:
        """Whether `reads` is all that a row's value depends on."""
        return all(map(_is_elementwise, ast.walk(self.tree())))

    @property
    def lead(self) -> int:
        """Give the periods that it looks ahead, if it is written with `lead`, and otherwise 0."""
        if not re.search(r"\blead\(", self.label):
            return 0
        return max([0, *(-read.lag for read in self.reads)])

    @property
    def is_seasonal(self) -> bool:
        return called(self.tree()) == "_seasonal"

    @property
    def is_holidays(self) -> bool:
        return called(self.tree()) == "_holidays"

    @property
    def reads_calendar(self) -> bool:
        """Whether `seasonal()` or `holidays()` is anywhere in it."""
        return "_seasonal(" in self.code or "_holidays(" in self.code

    @property
    def shifts_by_itself(self) -> bool:
        """Whether it runs along the rows without `lag`, and so knows nothing of units."""
        nodes = ast.walk(self.tree())
        return any(isinstance(node, ast.Attribute) and node.attr in _ORDERED for node in nodes)


def bind(piece: Piece, columns: Sequence[Hashable]) -> Expression:
    """Resolve every name in `piece`. One that is neither a column nor a function is an error."""
    tree = ast.parse(piece.code, mode="eval").body
    return Expression(piece.label, ast.unparse(_Binder(piece.label, tree, columns).visit(tree)))


def called(node: ast.AST) -> str:
    """The last name of the function that `node` calls (`log` for `np.log(x)`), or ""."""
    if not isinstance(node, ast.Call):
        return ""
    return getattr(node.func, "id", "") or getattr(node.func, "attr", "")


def reads_of(node: ast.AST, lag: int = 0, needed: bool = True) -> Iterator[Read]:
    """Every read in a bound tree, from left to right."""
    name = called(node)
    if isinstance(node, ast.Call) and name == "_column":
        yield Read(ast.literal_eval(node.args[0]), lag, needed)
    elif isinstance(node, ast.Call) and name == "_lag":
        yield from reads_of(node.args[0], lag + ast.literal_eval(node.args[1]), needed)
    else:
        for child in ast.iter_child_nodes(node):
            yield from reads_of(child, lag, needed and name not in _FILLING)


def _is_elementwise(node: ast.AST) -> bool:
    if isinstance(node, ast.Subscript | ast.Lambda | ast.comprehension | ast.MatMult):
        return False
    if not isinstance(node, ast.Call):
        return True
    name = called(node)
    if isinstance(node.func, ast.Name):
        return name in functions.ELEMENTWISE | functions.CONTRASTS | _OWN
    owner = getattr(getattr(node.func, "value", None), "id", "")
    return owner == "contr" or name in (
        functions.NUMPY_ELEMENTWISE if owner == "np" else _ELEMENTWISE_METHODS
    )


def _call(name: str, *arguments: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(name, ast.Load()), list(arguments), [])


class _Binder(ast.NodeTransformer):
    def __init__(self, label: str, tree: ast.expr, columns: Sequence[Hashable]) -> None:
        self.label = label
        self.columns = columns
        names = [node for node in ast.walk(tree) if isinstance(node, ast.Name)]
        self.local = {name.id for name in names if isinstance(name.ctx, ast.Store)}
        self.local |= {node.arg for node in ast.walk(tree) if isinstance(node, ast.arg)}

    def column(self, name: str) -> ast.expr:
        return _call("_column", ast.Constant(require_column(name, self.columns)))

    def visit_Name(self, node: ast.Name) -> ast.expr:
        is_argument = node.id in functions.CONTRASTS | {"bool", "float", "int", "str"}
        if node.id in self.local or (is_argument and find_column(node.id, self.columns) is None):
            return node
        return self.column(node.id)

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        if isinstance(node.value, ast.Name) and node.value.id in ("np", "contr"):
            return node
        dotted = ast.unparse(node)
        if find_column(dotted, self.columns) is not None:
            return self.column(dotted)
        if getattr(node.value, "attr", "") == "dt":
            node.attr = functions.RESPELT.get(node.attr, node.attr)
        return self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if not isinstance(node.func, ast.Name):
            return self.generic_visit(node)
        name = node.func.id
        if name == "Q" and len(node.args) == 1 and isinstance(node.args[0], ast.Constant):
            return self.column(str(node.args[0].value))
        if name in functions.SHIFTS:
            periods = self.periods(node)
            values = self.visit(node.args[0])
            shifted = _call("_lag", values, ast.Constant(-periods if name == "lead" else periods))
            return ast.BinOp(values, ast.Sub(), shifted) if name == "diff" else shifted
        if name == "offset":
            raise ValueError(OFFSET)
        if name in functions.CALENDAR:
            return self.from_calendar(node, name)
        if name not in functions.NAMESPACE:
            known = [*functions.NAMESPACE, *functions.SHIFTS, *functions.CALENDAR, "offset"]
            hint = did_you_mean(name, known, show=str) or "NumPy's are written np.name."
            raise ValueError(f"{self.label} calls an unknown function, {name}. {hint}")
        key = ast.Constant(ast.unparse(node))
        node.args = [self.visit(argument) for argument in node.args]
        node.keywords = [self.visit(keyword) for keyword in node.keywords]
        if name in functions.STATEFUL:
            return ast.Call(ast.Name("_learn"), [key, node.func, *node.args], node.keywords)
        return node

    def from_calendar(self, node: ast.Call, name: str) -> ast.Call:
        names, usage = _CALENDAR_ARGUMENTS[name]
        given = [*node.args, *(keyword.value for keyword in node.keywords)]
        named = all(keyword.arg in names[len(node.args) :] for keyword in node.keywords)
        reads = any(
            isinstance(x, ast.Name | ast.Attribute) for item in given for x in ast.walk(item)
        )
        lacks_country = name == "holidays" and not given
        if reads or not named or lacks_country or len(given) > len(names):
            raise ValueError(f"In {self.label}, {name} reads the calendar, and takes {usage}.")
        return ast.Call(ast.Name(f"_{name}", ast.Load()), node.args, node.keywords)

    def periods(self, node: ast.Call) -> int:
        options = [*node.args[1:], *(keyword.value for keyword in node.keywords)]
        named = all(item.arg in ("k", "n", "offset", "periods") for item in node.keywords)
        try:
            periods = ast.literal_eval(options[0]) if options else 1
        except (ValueError, TypeError):
            periods = None
        if not (node.args and named and len(options) <= 1 and type(periods) is int):
            raise ValueError(
                f"In {self.label}, write {called(node)}(x) or {called(node)}(x, n), "
                "where n is a whole number of periods."
            )
        if abs(periods) > MAX_PERIODS:
            raise ValueError(f"{self.label} reaches further than {MAX_PERIODS:,} periods.")
        # Each diff doubles its argument, so deep nesting would never finish.
        if sum(called(inner) == "diff" for inner in ast.walk(node)) > 6:
            raise ValueError(f"{self.label} nests diff too deeply.")
        return periods
