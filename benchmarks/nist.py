"""Fits from NIST's Statistical Reference Datasets for nonlinear regression, read from the user's copy."""

import ast
import operator
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from .case import Case

OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
}
FUNCTIONS = {"exp": ca.exp, "log": ca.log, "sin": ca.sin, "cos": ca.cos, "arctan": ca.atan}


def load(path: Path, start: int) -> Case:
    """The fit as f = 0 and ω = 1. Six digits of every certified parameter must be right."""
    text = path.read_text()
    table = np.array(re.findall(r"^\s*b\d+ =\s+(\S+)\s+(\S+)\s+(\S+)", text, re.M), float)
    formula = re.search(r"^\s*((?:log\[y\]|y)\s*=.*?)\+\s*e\s*$", text, re.M | re.S)
    if formula is None or not table.size or "Data:" not in text:
        raise ValueError(f"{path.name} lacks the model, the parameters or the data of a NIST fit")
    header, *lines = text.rsplit("Data:", 1)[1].strip().splitlines()
    names = dict(zip(header.split(), map(ca.DM, np.loadtxt(lines).T), strict=True))
    b = ca.SX.sym("b", len(table))
    names.update({f"b{k + 1}": b[k] for k in range(len(table))}, pi=np.pi)
    left, right = " ".join(formula[1].translate(str.maketrans("[]", "()")).split()).split("=")
    residuals = _evaluate(ast.parse(f"({right}) - {left}", mode="eval").body, names)
    return Case(b, ca.SX(0), residuals, table[:, start - 1], 1.0, answer=table[:, 2], slack=1e-6 * abs(table[:, 2]))


def _evaluate(node: ast.expr, names: dict[str, Any]) -> Any:
    """Arithmetic only, since the formula comes from a data file."""
    match node:
        case ast.Constant(int() | float() as value):
            return float(value)
        case ast.Name(name) if name in names:
            return names[name]
        case ast.UnaryOp(op, operand) if type(op) in OPERATORS:
            return OPERATORS[type(op)](_evaluate(operand, names))
        case ast.BinOp(left, op, right) if type(op) in OPERATORS:
            return OPERATORS[type(op)](_evaluate(left, names), _evaluate(right, names))
        case ast.Call(ast.Name(name), [argument], []) if name in FUNCTIONS:
            return FUNCTIONS[name](_evaluate(argument, names))
    raise ValueError(f"the model holds {ast.unparse(node)}, which is not arithmetic on its parameters and data")
