"""Tables in HTML, plots, and the optional dependencies."""

import os
import subprocess
import sys
from html.parser import HTMLParser

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_array_equal
from reference import hock_schittkowski_71

import pymalm

MARKUP = "<script>alert(1)</script><img src=x> & \"quoted\" 'text'"


class Page(HTMLParser):
    def __init__(self, shown):
        super().__init__()
        self.tags, self.texts, self.open = [], [], []
        self.feed(shown._repr_html_())
        assert self.open == []

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.open.append(tag)

    def handle_endtag(self, tag):
        assert self.open.pop() == tag

    def handle_data(self, data):
        self.texts.append(data)


@pytest.fixture
def result():
    yield hock_schittkowski_71().minimize()
    plt.close("all")


def test_table_holds_every_field(result):
    texts = Page(result).texts
    assert set(result) - {"message"} <= set(texts)
    assert {result.message.removeprefix("Converged: "), "CONVERGED"} <= set(texts)
    assert float(texts[texts.index("fun") + 1]) == pytest.approx(result.fun, rel=1e-7)


def test_users_text_stays_text(result):
    result.update({"message": MARKUP, "note": MARKUP, MARKUP: 1, "error": ValueError(MARKUP), "x": np.array([MARKUP])})
    page = Page(result)
    assert not {"script", "img"} & set(page.tags)
    assert page.texts.count(MARKUP) == 4


def test_huge_values_are_abridged(result):
    result.update(x=np.arange(1e6), covariance=np.eye(1000), note="a" * 10**6, items=[0] * 10**6)
    assert len(result._repr_html_()) < 20_000
    assert {"[0, 1, 2, …, 999998, 999999] (1,000,000 values)", "array of shape (1000, 1000)"} <= set(Page(result).texts)


def test_partial_results_show():
    assert "[1, nan]" in Page(pymalm.Result(x=np.array([1, np.nan]))).texts
    assert "tr" not in Page(pymalm.Result()).tags


def test_long_history_keeps_its_ends(result):
    history = pymalm.History(pymalm.Step(result.history[0], nit=nit) for nit in range(1, 3001))
    texts = Page(history).texts
    assert {"1", "3000", "… 2,980 more …"} <= set(texts)
    assert "1500" not in texts


def test_history_becomes_a_data_frame(result):
    assert list(pd.DataFrame(result.history).fun) == [step.fun for step in result.history]


def test_plot_draws_the_history(result):
    ax = result.plot()
    ax.figure.canvas.draw()
    line = next(line for line in ax.lines if line.get_label() == "optimality")
    assert_array_equal(line.get_xydata(), [(step.nit, step.optimality or np.nan) for step in result.history])
    assert ax.get_yscale() == "log"


def test_plot_uses_given_axes(result):
    plt.close("all")
    ax = Figure().add_subplot()
    assert result.plot(ax) is ax
    assert plt.get_fignums() == []


@pytest.mark.filterwarnings("error")
def test_plot_without_steps_says_so():
    ax = pymalm.minimize(lambda x: np.nan, [0.0]).plot(Figure().add_subplot())
    assert [text.get_text() for text in ax.texts] == ["No step was taken."]


@pytest.mark.parametrize(
    ("module", "use", "advice"),
    [
        ("matplotlib.pyplot", lambda: pymalm.Result().plot(), "pip install matplotlib$"),
        ("tqdm", lambda: pymalm.multistart(sum, None, [[0]], progress=True), "pip install tqdm$"),
        ("cloudpickle", lambda: pymalm.multistart(sum, None, [[0]], workers=2), "pip install cloudpickle$"),
    ],
)
def test_missing_extra_is_named(monkeypatch, module, use, advice):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=advice):
        use()


def test_plain_use_imports_no_extra():
    script = (
        "import sys, pymalm\n"
        "pymalm.multistart(lambda x: x @ x, None, [[1.0]])[0]._repr_html_()\n"
        "extras = {'matplotlib', 'IPython', 'cloudpickle', 'tqdm', 'dask', 'distributed'}\n"
        "print(sorted(extras & set(sys.modules)))"
    )
    environment = os.environ | {"PYTHONPATH": os.path.dirname(pymalm.__path__[0])}
    assert subprocess.check_output([sys.executable, "-c", script], env=environment, text=True) == "[]\n"
