"""Decide, without evaluating it, whether a formula read from a file is safe to evaluate.

Columns cannot shadow the functions allowed here: a name that is called is always looked up among
the transforms, and any other name among the columns. Lambdas, comprehensions and assignments,
which could rebind a name, are outside the list.
"""

import ast

import numpy as np

from tvpbayes.data.formula import functions
from tvpbayes.data.formula.expressions import called
from tvpbayes.data.formula.parse import parse_formula

_FUNCTIONS = functions.ELEMENTWISE | functions.STATEFUL | functions.SHIFTS | functions.CONTRASTS
_CODINGS = {f"contr.{name}" for name in ("SAS", "diff", "helmert", "poly", "sum", "treatment")}
_OPERATORS = (
    *(ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.Pow, ast.BitAnd, ast.BitOr),
    *(ast.UAdd, ast.USub, ast.Invert, ast.Eq, ast.NotEq, ast.Lt, ast.LtE, ast.Gt, ast.GtE),
)
# Further positional arguments of a NumPy function say where to write the result.
_NUMPY_ARGUMENTS = {"clip": 3, "nan_to_num": 1, "round": 2, "where": 3}


def unsafe_terms(formula: str) -> list[str]:
    """The parts of `formula` that go beyond known transforms, comparisons and arithmetic.

    An empty list means that it is safe to evaluate. A formula that cannot be parsed is returned
    whole.
    """
    try:
        parsed = parse_formula(formula)
        return [
            piece.label
            for piece in dict.fromkeys((parsed.response, *parsed.factors))
            if not _is_value(ast.parse(piece.code, mode="eval").body)
        ]
    except (ValueError, RecursionError):
        return [formula]


def _is_value(node: ast.expr) -> bool:
    match node:
        case ast.Name():
            return True
        case ast.Constant(value=value):
            return isinstance(value, float) or (isinstance(value, int) and value < 10**15)
        case ast.UnaryOp(op=op, operand=operand):
            return isinstance(op, _OPERATORS) and _is_value(operand)
        case ast.BinOp(left=left, op=op, right=right):
            return isinstance(op, _OPERATORS) and _is_value(left) and _is_value(right)
        case ast.Compare(left=left, ops=[op], comparators=[right]):
            sides = (_is_value(side) or _is_literal(side) for side in (left, right))
            return isinstance(op, _OPERATORS) and all(sides)
        case ast.Attribute(value=ast.Name(id="np"), attr=name):
            return name in functions.NUMPY_CONSTANTS
        case ast.Attribute(value=ast.Attribute(value=owner, attr="dt"), attr=name):
            return name in functions.DATE_FIELDS and _is_data(owner)
        case ast.Call(func=ast.Attribute(value=ast.Attribute(value=owner, attr="dt"), attr=name)):
            plain = not node.args and not node.keywords
            return name in functions.DATE_METHODS and plain and _is_data(owner)
        case (
            ast.Attribute(value=owner, attr=field)
            | ast.Subscript(value=owner, slice=ast.Constant(value=field))
        ) if called(owner) == "isocalendar":
            return field in ("year", "week", "day") and _is_value(owner)
        case ast.Call():
            return _is_call(node)
    return ast.unparse(node) in _CODINGS


def _is_data(node: ast.expr) -> bool:
    return _is_value(node) and getattr(node, "id", "") not in ("np", "contr")


def _is_call(node: ast.Call) -> bool:
    values: list[ast.expr]
    options = [keyword.value for keyword in node.keywords]
    match node.func:
        case ast.Name(id="Q"):
            return len(node.args) == 1 and not options and isinstance(node.args[0], ast.Constant)
        case _ if _is_numpy(node):
            most = _NUMPY_ARGUMENTS.get(called(node)) or getattr(np, called(node)).nin
            return len(node.args) <= most and not options and all(map(_is_value, node.args))
        case coding if ast.unparse(coding) in _CODINGS | functions.CONTRASTS:
            values = []
            options = [*node.args, *options]
        case ast.Name(id=name) if name in functions.CALENDAR:
            values = []
            options = [*node.args, *options]
        case ast.Name(id=name) if name in _FUNCTIONS:
            values = node.args[:1]
            options = [*node.args[1:], *options]
        case _:
            return False
    return (
        all(keyword.arg and not keyword.arg.startswith("_") for keyword in node.keywords)
        and all(map(_is_value, values))
        and all(_is_literal(option) or _is_value(option) for option in options)
    )


def _is_numpy(node: ast.Call) -> bool:
    name = called(node)
    spellings = (f"np.{name}", name) if name in _FUNCTIONS else (f"np.{name}",)
    return name in functions.NUMPY_ELEMENTWISE and ast.unparse(node.func) in spellings


def _is_literal(node: ast.expr) -> bool:
    match node:
        case ast.List(elts=items) | ast.Tuple(elts=items):
            return all(map(_is_literal, items))
        case ast.Constant() | ast.UnaryOp(op=ast.USub(), operand=ast.Constant()):
            return True
    return False
