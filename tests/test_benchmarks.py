"""Every benchmark runs in miniature. Each checks its own answer; no time is judged."""

import math
import re

import budgets
import pytest
import speed
from timing import Scale


@pytest.mark.parametrize("benchmark", speed.BENCHMARKS, ids=lambda function: function.__name__)
def test_a_speed_is_measured(benchmark, capsys):
    benchmark(Scale(0.0001, 1))
    figures = re.findall(r" (\S+) \S+ +target", capsys.readouterr().out)
    assert figures and all(math.isfinite(float(figure)) for figure in figures)


def test_the_error_for_a_budget_is_measured():
    assert len([*budgets.planning(20), *budgets.surface(40)]) == 5
