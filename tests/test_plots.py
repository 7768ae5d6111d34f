import io

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

import epiuq as eq

LINE = eq.Linear(Z0=0, b=stats.norm(1, 0.5))


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.mark.parametrize("kind", ["pdf", "cdf"])
def test_one_curve_for_each_time(ax, kind):
    assert LINE.law("Z", [1, 2]).plot(kind, ax=ax) is ax
    for line, t in zip(ax.lines, [1, 2], strict=True):
        x, y = line.get_data()
        assert_allclose(y, getattr(stats.norm(t, t / 2), kind)(x), rtol=1e-7)
        assert line.get_label() == f"t = {t}"
    assert ax.get_xlabel() == "Z"


def test_many_times_make_a_fan(ax):
    t = np.linspace(3, 0, 12)
    LINE.law("Z", t).plot(ax=ax)
    assert_allclose(ax.lines[0].get_data(), [t[::-1], t[::-1]], atol=1e-8)
    widest = ax.collections[0].get_paths()[0].vertices[:, 1].max()
    assert_allclose(widest, stats.norm(3, 1.5).ppf(0.975), rtol=1e-7)


def test_atoms_and_the_chance_of_never_are_shown(ax):
    model = eq.SIS(I0=0.01, beta=stats.uniform(0.1, 0.4), gamma=0.2)
    model.stationary("I").plot(ax=ax)
    model.time_until("I", above=0.5).plot(ax=ax)
    model.law("I", 0).plot(ax=ax)
    assert [text.get_text() for text in ax.texts] == ["P = 0.25", "P = 1"]
    assert "never: probability 0.75" in ax.get_legend_handles_labels()[1]


def test_a_name_stays_text(ax):
    eq.transform(np.exp, stats.norm(), name=r"cost in $ \oops $").plot(ax=ax)
    ax.figure.savefig(io.BytesIO(), format="png")
    assert ax.get_xlabel() == r"cost in \$ \oops \$"
