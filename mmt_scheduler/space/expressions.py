"""Conditions and constraints: Python expressions that can only compare and do arithmetic, on many rows at once."""

import ast
import operator
from collections.abc import Collection, Mapping
from functools import reduce
from typing import Any

import numpy as np

from mmt_scheduler.checks import check_text, nearest_hint, refusal, require

MAX_LENGTH = 500
MAX_NODES = 200

Columns = Mapping[str, Any]  # by hyperparameter, an array with an entry for each row

_ARITHMETIC: dict[type, Any] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
}
_COMPARISONS: dict[type, Any] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_STRUCTURE = (ast.BoolOp, ast.And, ast.Or, ast.UnaryOp, ast.Not, ast.USub, ast.BinOp, ast.Compare, ast.In, ast.NotIn)
_ALLOWED = (*_STRUCTURE, *_ARITHMETIC, *_COMPARISONS, ast.Name, ast.Load, ast.Constant, ast.List, ast.Tuple)


class Expression:
    def __init__(self, argument: str, text: str, known: Collection[str]) -> None:
        check_text(argument, text)
        require(len(text) <= MAX_LENGTH, argument, text, f"it must have at most {MAX_LENGTH} characters")
        self.argument, self.text = argument, text
        try:
            self._tree = ast.parse(text.strip(), mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise refusal(argument, text, "it must be an expression, such as \"kind == 'a' and n > 2\"") from None
        nodes = list(ast.walk(self._tree))
        require(len(nodes) <= 2 * MAX_NODES, argument, text, f"it must have at most {MAX_NODES} parts")
        rule = "it may hold only names, values, arithmetic, comparisons, in, and, or, not"
        require(all(isinstance(node, _ALLOWED) for node in nodes), argument, text, rule)
        self.names = _names(self._tree)
        for name in self.names:
            hint = nearest_hint(name, known) or "; put text in quotes"
            require(name in known, argument, text, f"the space has no {name!r}{hint}")

    def holds(self, values: Columns, active: Columns, *, if_inactive: bool) -> Any:
        """A comparison with an inactive hyperparameter counts as `if_inactive`."""
        try:
            with np.errstate(all="ignore"):
                return _truth(self._tree, values, active, if_inactive)
        except (TypeError, ValueError, OverflowError) as error:
            raise refusal(self.argument, self.text, f"it does not fit the values of the space ({error})") from None


def _names(node: ast.AST) -> list[str]:
    return list(dict.fromkeys(part.id for part in ast.walk(node) if isinstance(part, ast.Name)))


def _truth(node: ast.expr, values: Columns, active: Columns, if_inactive: bool) -> Any:
    if isinstance(node, ast.BoolOp):
        join = np.logical_and if isinstance(node.op, ast.And) else np.logical_or
        return reduce(join, (_truth(part, values, active, if_inactive) for part in node.values))
    if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not):
        return np.logical_not(_truth(node.operand, values, active, not if_inactive))
    all_active = reduce(np.logical_and, (active[name] for name in _names(node)), np.True_)
    return np.where(all_active, np.asarray(_value(node, values), dtype=bool), if_inactive)


def _value(node: ast.expr, values: Columns) -> Any:
    def number(part: ast.expr) -> Any:
        return np.asarray(_value(part, values), dtype=float)  # floats, so that 9**9**9 is infinite rather than slow

    if isinstance(node, ast.Name):
        return values[node.id]
    if isinstance(node, ast.Constant):
        return node.value
    if isinstance(node, ast.BinOp):
        return _ARITHMETIC[type(node.op)](number(node.left), number(node.right))
    if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub):
        return -number(node.operand)
    if isinstance(node, ast.Compare):
        links = zip([node.left, *node.comparators], node.ops, node.comparators, strict=False)
        return reduce(np.logical_and, (_compare(left, op, right, values) for left, op, right in links))
    raise TypeError(f"{ast.unparse(node)} is not a value")


def _compare(left: ast.expr, op: ast.cmpop, right: ast.expr, values: Columns) -> Any:
    if not isinstance(op, ast.In | ast.NotIn):
        return _COMPARISONS[type(op)](_value(left, values), _value(right, values))
    if not isinstance(right, ast.List | ast.Tuple):
        raise TypeError("`in` needs a list")
    found = reduce(np.logical_or, (_value(left, values) == _value(item, values) for item in right.elts), np.False_)
    return found if isinstance(op, ast.In) else np.logical_not(found)
