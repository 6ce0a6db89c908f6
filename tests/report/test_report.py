import re

import numpy as np
import pytest
from matplotlib.figure import Figure
from support import market, noisy

import nestrisk
from nestrisk import report
from nestrisk.report.page import as_html


def captions(page):
    return " ".join(re.findall("<figcaption>(.*?)</figcaption>", page))


@pytest.fixture(scope="module")
def result():
    return nestrisk.run(
        market(
            budget=3e6,
            sweep={"buyer_sensitivity": [0.1, 0.2]},
            gradients={"wrt": "price"},
            measures=["var(0.9)", "cvar(0.999)"],
        )
    )


def test_the_page_has_everything_and_needs_no_network(result):
    page = as_html(result)
    for caption in (
        "distribution",
        "Against buyer_sensitivity",
        "together",
        "Gradients",
        "spread",
        "budget",
    ):
        assert caption in captions(page)
    assert (
        "in the worst 0.1% of scenarios" in page
        and "thin tail" in page
        and "nestrisk run study.yaml" in page
    )
    assert set(re.findall(r'(?:src|href)="(\w+)', page)) == {"data"}


def test_pages_of_coverage_and_of_a_tiny_sample():
    assert "Coverage" in captions(
        as_html(nestrisk.coverage(noisy(sweep={"scenarios": [100, 200]}), trials=20))
    )
    assert "no interval" in as_html(nestrisk.analyze([1.0], "mean"))


def test_plots_draw_the_results_own_numbers(result):
    point, ax = result.isel(buyer_sensitivity=0), Figure().subplots()
    assert report.plot_distribution(point, ax) is ax
    assert [line.get_xdata()[0] for line in ax.lines] == list(point.estimate.values[0])
    outline = report.plot_region(point, Figure().subplots()).patches[0].get_xy()
    np.testing.assert_allclose(
        outline.max(axis=0), [high for _, high in nestrisk.region(point).bounds.values()], rtol=1e-4
    )
    np.testing.assert_array_equal(
        report.plot_sweep(result, Figure().subplots()).lines[0].get_ydata(),
        result.estimate[:, 0, 0],
    )
    for plot in (
        report.plot_sweep,
        lambda one, ax: report.plot_distribution(one.isel(buyer_sensitivity=0), ax),
    ):
        assert plot(result.sel(measure="var(0.9)"), Figure().subplots()).lines
    with pytest.raises(nestrisk.NestriskError, match="Select one point"):
        report.plot_shares(result, ax)
