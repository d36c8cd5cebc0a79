"""Split a formula into its response and terms. Nothing is evaluated here."""

import ast
import functools
import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from formulaic import Formula, SimpleFormula
from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.algos.tokenize import tokenize

from tvpbayes.data.limits import MAX_FORMULA_LENGTH, check_limit
from tvpbayes.data.names import in_formula

POWER = "^ is not a power inside a term or a response. Write **, as in I(x**2)."
OFFSET = (
    "An offset is added as a term of its own, with one argument: y ~ x + offset(z). "
    "Put any arithmetic inside it, as in offset(-2 * z)."
)

# Strings; names in backticks; and names such as `yield`, which are words of Python's.
_QUOTED = re.compile(
    r""""(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|`([^`]+)`"""
    r"|(?<![\w.])(break|class|def|del|from|global|import|pass|raise|return|yield)(?![\w.])"
)
_ALIAS = re.compile(r"_quoted_(\d+)_")
# A dot that stands alone. Strings and quoted names are matched too, so as to pass over them.
_DOT = re.compile(r""""[^"]*"|'[^']*'|`[^`]*`|(?<![\w.)\]])(\.)(?![\w.])""")
_MAX_EXPANSION = 10_000

Terms = tuple[tuple[int, ...], ...]


class Piece(NamedTuple):
    """One factor of a formula, as it is shown and as Python. `Q("name")` is a column."""

    label: str
    code: str


class ParsedFormula(NamedTuple):
    """Each term is a product of `factors`, given by position. The intercept is the empty one.

    `doubts` are reasons to refuse it. One with a factor's label holds only if that is numeric.
    `offsets` are the factors that stand in `offset()`, which belong to no term.
    """

    response: Piece
    factors: tuple[Piece, ...]
    terms: Terms
    doubts: tuple[tuple[str, str | None], ...]
    offsets: tuple[int, ...]


def parse_formula(formula: str) -> ParsedFormula:
    """Parse `response ~ terms`."""
    if not isinstance(formula, str):
        raise TypeError(f"formula must be a string such as 'y ~ x', not {type(formula).__name__}.")
    check_limit(len(formula), MAX_FORMULA_LENGTH, "characters in the formula")
    if _ALIAS.search(formula):
        raise ValueError("Names of the form _quoted_0_ are reserved in a formula.")
    return _parse(formula)


def has_dot(formula: str) -> bool:
    """Tell whether a formula has `.` for all other columns."""
    return isinstance(formula, str) and any(match[1] for match in _DOT.finditer(formula))


def with_dot_as(formula: str, columns: Sequence[str]) -> str:
    """Write out the `.` of a formula as the sum of these columns."""
    terms = " + ".join(map(in_formula, columns))

    def written(match: re.Match[str]) -> str:
        if not match[1]:
            return match[0]
        before = _DOT.sub("", formula[: match.start()]).rstrip()
        after = formula[match.end() :].lstrip()
        if "~" not in before or before.count("(") > before.count(")"):
            raise ValueError("'.' is a term of its own, as in y ~ . or y ~ . - x + lag(y).")
        is_added = before[-1] in "~+" and after[:1] in ("", "+", "-")
        return terms if is_added else f"({terms})"

    return _DOT.sub(written, formula)


def named_terms(text: str) -> list[frozenset[str]]:
    """The terms in a part of a formula, as sets of factors' labels; none if it cannot be read."""
    try:
        parsed = parse_formula(f"y ~ 0 + {text}")
    except ValueError:
        return []
    return [frozenset(parsed.factors[n].label for n in term) for term in parsed.terms]


class Names:
    """Aliases for `such names`. formulaic's own can draw on NumPy's global random state."""

    def __init__(self) -> None:
        self.aliases: dict[str, int] = {}

    def hide(self, text: str) -> str:
        def alias(match: re.Match[str]) -> str:
            name = match[1] or match[2]
            if not name:
                return match[0]
            return f" _quoted_{self.aliases.setdefault(name, len(self.aliases))}_ "

        return _QUOTED.sub(alias, text)

    def show(self, text: str, write: Callable[[str], str] = in_formula) -> str:
        names = list(self.aliases)
        return _ALIAS.sub(lambda match: write(names[int(match[1])]), text)

    def python(self, code: str) -> Piece:
        ast.parse(code, mode="eval")
        return Piece(self.show(code), self.show(code, "Q({!r})".format))

    def piece(self, factor: Any) -> Piece:
        method = factor.eval_method.value
        if method == "literal":
            raise SyntaxError(
                f"{factor.expr} cannot stand alone. Put arithmetic inside I(), as in I(2 * x)."
            )
        if method == "lookup":
            name = self.show(factor.expr, str)
            return Piece(name, f"Q({name!r})")
        return self.python(factor.expr)


@functools.lru_cache(maxsize=256)
def _parse(formula: str) -> ParsedFormula:
    names = Names()
    text = names.hide(formula)
    try:
        _check_no_chain(text)
        left, right = sides_of(text)
        tree = DefaultFormulaParser().get_ast(f"y ~ {right}")
        _count_terms(tree)
        terms = Formula(f"y ~ {right}").rhs
        if not left.strip() or not isinstance(terms, SimpleFormula):
            raise ValueError(f"The formula {formula!r} must have the form 'response ~ regressors'.")
        response = _response(left, names)
        products = [[] if str(x) == "1" else list(map(names.piece, x.factors)) for x in terms]
        doubts = list(_dropped(tree, [] in products, names))
    except (FormulaicError, SyntaxError, RecursionError, MemoryError, LookupError) as error:
        reason = names.show(str(error).partition("\n")[0])
        if "Missing operator" in reason:
            reason += " A name with spaces goes between backticks: `real gdp`."
        elif "Numeric literals" in reason:
            reason = "a number cannot be a term. Put arithmetic inside I(), as in I(2 * x)."
        raise ValueError(f"Cannot read the formula {formula!r}: {reason}") from None
    offsets = [inside for x in products if len(x) == 1 and (inside := _offset(x[0]))]
    products = [x for x in products if not (len(x) == 1 and _offset(x[0]))]
    if not products and not offsets:
        raise ValueError(f"The formula {formula!r} has no regressors and no intercept.")
    factors = (*dict.fromkeys(factor for product in products for factor in product), *offsets)
    # Whole numbers, such as a date's fields, do have a ^, but it is not a power.
    powers = [x.label for x in (response, *factors) if re.search(r"\^ \d|\d \^", x.code)]
    doubts += [(f"In {label}, {POWER}", None) for label in powers]
    positions = tuple(tuple(map(factors.index, product)) for product in products)
    fixed = tuple(map(factors.index, offsets))
    return ParsedFormula(response, factors, positions, tuple(doubts), fixed)


def _offset(piece: Piece) -> Piece | None:
    """`offset(x)` with the code of `x`, or None for anything else."""
    match ast.parse(piece.code, mode="eval").body:
        case ast.Call(func=ast.Name(id="offset"), args=[inside], keywords=[]):
            return Piece(piece.label, ast.unparse(inside))
    return None


def sides_of(text: str) -> tuple[str, str]:
    """What stands on either side of the tilde. Without one, there is no response."""
    for token in tokenize(text):
        if token.kind is token.Kind.OPERATOR and "~" in token.token:
            tilde = text.index("~", token.source_start)
            return text[:tilde], text[tilde + 1 :]
    return "", text


def words_of(text: str) -> list[str]:
    return [token.token for token in tokenize(text) if token.kind is not token.Kind.CONTEXT]


def _check_no_chain(text: str) -> None:
    for before, token in itertools.pairwise(tokenize(text)):
        ends_value = before.kind is not before.Kind.OPERATOR and before.token not in "(["
        if ends_value and re.match(r"\.[^\W\d]", token.token):
            raise SyntaxError(
                f"{token.token} cannot be chained to a term. Make the result a column of the data "
                "first, or put the whole chain inside I()."
            )


def _response(text: str, names: Names) -> Piece:
    """The left of a formula is plain arithmetic, as in R."""
    words = words_of(text)
    if len(words) == 1:
        return names.piece(Formula(f"{text} ~ 1").lhs[0].factors[0])
    if "^" in words:
        raise SyntaxError(POWER)
    try:
        tree = ast.parse(" ".join(text.split()), mode="eval").body
    except SyntaxError:
        tree = None
    if tree is None or isinstance(tree, ast.Tuple | ast.List):
        raise SyntaxError(
            "it must have one response: a column, or arithmetic such as a - b. "
            "A name with spaces goes between backticks: `real gdp`."
        )
    return names.python(ast.unparse(tree))


def _dropped(tree: Any, intercept: bool, names: Names) -> Iterator[tuple[str, str | None]]:
    """Operators that were likely meant as arithmetic, and so lose some of what was typed."""
    nodes = [tree]
    for node in nodes:
        nodes += [argument for argument in node.args if hasattr(argument, "operator")]
        symbol = node.operator.symbol
        if symbol not in ("-", "*", ":", "/"):
            continue
        *before, right = (list(argument.to_terms()) for argument in node.args)
        left = before[0] if before else []
        for term in right:
            a, b = (names.show(str(x)) for x in ([*left][-1] if left else "a", term))
            if symbol == "-" and b.startswith("offset("):
                raise ValueError(OFFSET)
            if symbol == "-" and term not in left and (b != "1" or intercept):
                difference = f"{a} - {b}" if left and a != "1" else f"-{b}"
                yield (
                    f"'- {b}' removes no term from the formula, so it has no effect. "
                    f"Delete it, or for arithmetic write I({difference}).",
                    None,
                )
            elif symbol != "-" and left == right and len(left) == 1:
                yield (
                    f"In a formula, {a}{symbol}{a} is just {a}. Write that, or I({a}**2) for its "
                    "square.",
                    a,
                )
            elif symbol == "/" and len(left) == 1:
                yield (
                    f"In a formula, {a}/{b} is {a} + {a}:{b}. Write that, or I({a} / {b}) for a "
                    "ratio.",
                    names.show(str(left[0]), str),
                )


def _count_terms(node: Any) -> int:
    """Bound the work of expanding products and powers, which grows exponentially."""
    if not hasattr(node, "operator"):
        return 1
    symbol = node.operator.symbol
    if symbol == ".":
        raise ValueError("'.' stands for all other columns only in a model's formula. List them.")
    counts = [_count_terms(argument) for argument in node.args]
    if symbol in ("**", "^"):
        power = str(getattr(node.args[1], "token", ""))
        if not power.isdigit() or int(power) > 20:
            raise ValueError("A power of terms must be a small whole number. For x^p use I(x**p).")
        if counts[0] == 1 and int(power) > 1:
            # By the rules of formulas this is x itself, which nobody means.
            raise ValueError(f"To raise a regressor to a power, write I(x**{power}).")
        count = counts[0] ** int(power)
    elif symbol == ":":
        count = counts[0] * counts[1]
    elif symbol == "*":
        count = counts[0] * counts[1] + sum(counts)
    else:
        count = sum(counts)
    check_limit(count, _MAX_EXPANSION, "products in the formula")
    return count
