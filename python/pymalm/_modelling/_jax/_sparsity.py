"""Finds the pattern of a derivative, by following a direction through the program of its product with that direction.

The pattern holds at every x, since both sides of every branch count.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jax.extend.core import Literal

from . import _patterns as patterns
from ._patterns import DenseError, Pattern
from ._program import bind, scan_counts, unwrap
from ._rules import RULES, mix

# A matrix with a larger share of nonzeros is cheaper to treat as dense.
_DENSE_SHARE = 0.25

_CALLS = {"jit": "jaxpr", "pjit": "jaxpr", "remat2": "jaxpr", "checkpoint": "jaxpr", "closed_call": "call_jaxpr"}


class Constant:
    """A value that is the same at every x. It is computed only if an index or the zeros of a matrix depend on it."""

    def __init__(self, values: list[Any] | None, equation: Any = None, operands: Sequence[Any] = ()) -> None:
        self._values, self._equation, self._operands = values, equation, operands
        self.consulted = False

    def values(self) -> Any:
        """Returns the results of its equation. A chain may be too long for recursion."""
        waiting = [self]
        while waiting:
            last = waiting[-1]
            last.consulted = True
            if missing := [source for source, _ in last._operands if not source.consulted]:
                waiting += missing
                continue
            if last._values is None:
                last._values = bind(last._equation, *(source._values[k] for source, k in last._operands))
            waiting.pop()
        return self._values


# What is known of a variable: its Pattern if the direction reaches it, else a Constant and a result's number, or None.
Fact = Any


def _is_pattern(fact: Fact) -> bool:
    return hasattr(fact, "nnz")


def _is_inexact(atom: Any) -> bool:
    return hasattr(atom.aval, "dtype") and bool(jax.numpy.issubdtype(atom.aval.dtype, np.inexact))


def find_pattern(program: Any, constants: Sequence[Constant | None]) -> Pattern | None:
    """The program's last input is the direction, and `constants` describes its first ones. None means dense."""
    columns, rows = program.in_avals[-1].size, program.out_avals[0].size
    facts: list[Fact] = [None if constant is None else (constant, 0) for constant in constants]
    facts += [None] * (len(program.in_avals) - len(facts) - 1)
    try:
        (found,) = _Follower(rows).follow(program, [*facts, patterns.identity(columns)])
    except DenseError:
        return None
    if not _is_pattern(found):
        return patterns.empty(rows, columns)
    found = found.sorted_indices()
    return None if found.nnz > _DENSE_SHARE * rows * columns else found


class _Follower:
    """Gives up as soon as an array's pattern is fuller than a result with that many rows could use."""

    def __init__(self, rows: float) -> None:
        self._rows = rows

    def follow(self, program: Any, inputs: Sequence[Fact]) -> list[Fact]:
        jaxpr, consts = unwrap(program)
        facts: dict[Any, Fact] = {
            variable: (Constant([value]), 0) for variable, value in zip(jaxpr.constvars, consts, strict=True)
        }
        facts.update(zip(jaxpr.invars, inputs, strict=True))

        def read(atoms: Any) -> list[Fact]:
            return [(Constant([atom.val]), 0) if isinstance(atom, Literal) else facts[atom] for atom in atoms]

        last_use = {id(atom): equation for equation in jaxpr.eqns for atom in equation.invars}
        last_use.update((id(atom), None) for atom in jaxpr.outvars)
        for equation in jaxpr.eqns:
            for variable, fact in zip(equation.outvars, self._apply(equation, read(equation.invars)), strict=True):
                if _is_pattern(fact) and fact.nnz > 2 * _DENSE_SHARE * fact.shape[1] * max(fact.shape[0], self._rows):
                    raise DenseError
                facts[variable] = None if _is_pattern(fact) and not _is_inexact(variable) else fact
            for atom in equation.invars:
                if last_use[id(atom)] is equation and not isinstance(atom, Literal):
                    facts.pop(atom, None)
        return read(jaxpr.outvars)

    def _apply(self, equation: Any, facts: list[Fact]) -> list[Fact]:
        name, params, count = equation.primitive.name, equation.params, len(equation.outvars)
        if name in _CALLS:
            return self.follow(params[_CALLS[name]], facts)
        if not any(map(_is_pattern, facts)):
            if equation.effects or any(fact is None for fact in facts):
                return [None] * count
            constant = Constant(None, equation, facts)
            return [(constant, k) for k in range(count)]
        if name == "cond":
            branches = zip(*(self.follow(branch, facts[1:]) for branch in params["branches"]), strict=True)
            return [patterns.union(found) if (found := [*filter(_is_pattern, each)]) else None for each in branches]
        if name == "custom_linear_solve":
            lengths = params["const_lengths"]
            first, last = lengths.matvec + lengths.vecmat, sum(lengths)
            return self.follow(params["jaxprs"].solve, facts[first : first + lengths.solve] + facts[last:])
        if name == "while":
            return _Loop(params["body_jaxpr"], facts[params["cond_nconsts"] :], params["body_nconsts"], count).ends(
                math.inf
            )
        if name == "scan" and (counts := scan_counts(params)):
            loop = _Loop(params["jaxpr"], facts, counts[0], counts[1], params["length"], params["reverse"])
            return loop.ends(params["length"]) + loop.outputs()

        def known(position: int) -> Any:
            fact = facts[position]
            return fact[0].values()[fact[1]] if isinstance(fact, tuple) else None

        return RULES.get(name, mix)(equation, [fact if _is_pattern(fact) else None for fact in facts], known)


class _Loop:
    """Follows a loop's body once, from its own inputs, and then repeats that pattern for all the steps together."""

    def __init__(
        self, body: Any, facts: list[Fact], fixed: int, carried: int, length: int = 1, reverse: bool = False
    ) -> None:
        self._length, self._order = length, np.arange(length)[:: -1 if reverse else 1]
        width = next((fact.shape[1] for fact in facts if _is_pattern(fact)), 1)
        sizes = [aval.size for aval in body.in_avals]
        self._sizes, self._output_sizes = (
            sizes[fixed : fixed + carried],
            [aval.size for aval in body.out_avals[carried:]],
        )
        carries = range(fixed, fixed + carried)
        driving = [k for k, fact in enumerate(facts) if _is_pattern(fact) and k not in carries]

        seeded = [*carries, *driving]
        total, size = sum(sizes[k] for k in seeded), sum(self._sizes)
        seeds = dict(zip(seeded, _split(patterns.identity(total), [sizes[k] for k in seeded]), strict=True))
        inputs = [facts[k] if k < fixed else None for k in range(len(facts))]
        for k in seeded:
            inputs[k] = seeds[k] if _is_inexact(body.jaxpr.invars[k]) else None
        step = _join(_Follower(math.inf).follow(body, inputs), self._sizes + self._output_sizes, total)
        self._carry, self._output = step[:size, :size], step[size:, :size]
        self._start = _join([facts[k] for k in carries], self._sizes, width)

        # What the fixed operands and the scanned ones bring to each step, in the order of the steps.
        patterns.admit(4 * length * (total + step.shape[0]))
        rows, first = [np.empty((length, 0), np.int64)], 0
        for k in driving:
            own = patterns.positions((1 if k < fixed else length, sizes[k])) + first
            rows.append(np.broadcast_to(own, (length, sizes[k]))[self._order])
            first += own.size
        drive = patterns.take(patterns.stack([patterns.empty(0, width), *(facts[k] for k in driving)]), np.hstack(rows))
        self._to_carry, self._to_output = (
            self._each_step(step[:size, size:], drive),
            self._each_step(step[size:, size:], drive),
        )

    def _each_step(self, step: Pattern, inputs: Pattern) -> Pattern:
        return patterns.product(patterns.kron(patterns.identity(self._length), step), inputs)

    def ends(self, steps: float) -> list[Fact]:
        """Returns the patterns of the last carry."""
        brought, _ = patterns.collapse(self._to_carry, (self._length, sum(self._sizes)), [0])
        return _split(patterns.repeat(self._carry, self._start + brought, steps), self._sizes)

    def outputs(self) -> list[Fact]:
        """Returns the patterns of what a scan stacks. Only the carry that they read counts, and so no running total."""
        length, size = self._length, sum(self._sizes)
        found = self._to_output
        if length and self._output.nnz:
            read = patterns.collapse(self._output, self._output.shape[:1], [0])[0].T.tocsr()
            live = np.flatnonzero(np.diff(patterns.repeat(self._carry.T.tocsr(), read, length).indptr))
            entering = patterns.stack([self._start, self._to_carry[:-size]])
            entering = patterns.take(entering, patterns.positions((length, size))[:, live])
            onwards = patterns.kron(patterns.identity(length, -1), self._carry[live][:, live])
            found = found + self._each_step(self._output[:, live], patterns.repeat(onwards, entering, length - 1))
        rows = patterns.positions((length, sum(self._output_sizes)))[self._order]
        return [
            patterns.take(found, part)
            for part in np.split(rows, np.cumsum(self._output_sizes, dtype=np.int64), axis=1)[:-1]
        ]


def _split(pattern: Pattern, sizes: list[int]) -> list[Pattern]:
    return [pattern[end - size : end] for size, end in zip(sizes, np.cumsum(sizes), strict=True)]


def _join(facts: list[Fact], sizes: list[int], width: int) -> Pattern:
    parts = [
        fact if _is_pattern(fact) else patterns.empty(size, width) for fact, size in zip(facts, sizes, strict=True)
    ]
    return patterns.stack([patterns.empty(0, width), *parts])
