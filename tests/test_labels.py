"""The labels of a pandas start, and users' text on a terminal."""

import pickle

import numpy as np
import pandas as pd
import pytest
from test_display import MARKUP, Page
from test_least_squares import T, Y, decay, misfit

import pymalm

START = pd.Series({"height": 1.0, "rate": 1.0, MARKUP: 0.0})
LABELS = list(START.index)
ESCAPES = "\x1b[2J\x1b]0;title\x07\x9b31m\r\x08\u202e"


def squares(x):
    return (x - 2) @ (x - 2)


def test_table_has_a_row_for_each_label():
    fit = pymalm.least_squares(misfit, START)
    page = Page(pickle.loads(pickle.dumps(fit)))
    for label, value, error in zip(LABELS, fit.x, fit.stderr, strict=True):
        row = page.texts[page.texts.index(label) + 1 :][:2]
        assert [float(cell) for cell in row] == pytest.approx([value, error], rel=1e-7)
    assert "script" not in page.tags
    assert "'rate'" in repr(fit)


def test_every_way_in_keeps_them():
    class Model:
        objective = staticmethod(squares)

    first = pymalm.minimize(squares, START)
    results = [
        first,
        pymalm.minimize(squares, None, x0=START.to_frame()),
        pymalm.minimize(squares, warm_start=first),
        pymalm.Problem(3, 0, Model()).solve(START),
        pymalm.curve_fit(decay, T, Y, START).result,
        *pymalm.sweep(squares, lambda x: x, START, omegas=[1, 0.1]),
        *pymalm.multistart(squares, None, pd.DataFrame([START, 2 * START])),
    ]
    assert [result.labels for result in results] == [LABELS] * 9
    assert pymalm.curve_fit(decay, T, Y).result.labels == ["a", "k", "c"]
    assert "labels" not in pymalm.minimize(squares, pd.Series([1.0, 2.0]))


def test_messages_name_the_unknowns():
    with pytest.warns(RuntimeWarning, match=r"determine x\[1\] \(rate\),"):
        fit = pymalm.least_squares(lambda p: p[0] + p[2] * T - Y, START)
    assert fit.message.count("(rate)") == 1
    for wrong in (
        {"x0": START * [1, np.nan, 1]},
        {"bounds": [(0, 1), (1, 0), (0, 1)]},
        {"jac": lambda x: 2 * (x - 2) * [1, -1, 1], "check_derivatives": True},
    ):
        with pytest.raises(ValueError, match=r"1\]? \(rate\)"):
            pymalm.minimize(squares, **{"x0": START, **wrong})


def test_the_users_own_error_stays_as_it_is():
    def fun(x):
        raise ValueError("x[1] is wrong")

    with pytest.raises(ValueError, match=r"^x\[1\] is wrong$"):
        pymalm.minimize(fun, START)


def test_escape_codes_are_spelt_out():
    def fun(x):
        if x[0] < 0:
            raise ValueError(ESCAPES)
        return squares(x)

    results = pymalm.multistart(fun, None, pd.DataFrame({ESCAPES: [2.0, -1.0]}))
    results[0][ESCAPES] = np.array([ValueError(ESCAPES)], object)
    failed = results[1]
    for text in (repr(results), str(failed), failed.message, failed.traceback, failed._repr_html_(), *failed.labels):
        assert "\\x1b[2J" in text
        assert all(line.isprintable() for line in text.split("\n"))
    assert failed.error.args == (ESCAPES,)
