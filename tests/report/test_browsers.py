"""The page in real browsers: on a desktop, on a phone and in print. Run by `make test-browsers`."""

import base64
import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from support import NORMAL, ROOT, market

import nestrisk
from nestrisk.report.page import as_html

pytestmark = [pytest.mark.browser, pytest.mark.filterwarnings("ignore::nestrisk.NestriskWarning")]
TEXT = "<img src=x onerror=\"document.title='ran'\"> $5 & 等候时间 " + "long_name_" * 8
# The size in pixels at which each chart's smallest text is shown.
SMALLEST_TEXT = r"""
return [...document.images].map(image => {
  const svg = atob(image.src.split(",")[1]), width = /viewBox="0 0 ([\d.]+)/.exec(svg)[1];
  const sizes = [...svg.matchAll(/<text[^>]*font[^>]*?([\d.]+)px/g)].map(x => +x[1]);
  return image.naturalWidth && Math.min(...sizes) * image.clientWidth / width;
});
"""


def program(*names):
    found = next(filter(None, map(shutil.which, names)), None)
    assert found, f"Install {names[0]}, and put it on the path."
    return found


@pytest.fixture(scope="module", params=["chromium", "firefox"])
def browser(request):
    from selenium import webdriver

    if request.param == "chromium":
        options = webdriver.ChromeOptions()
        options.binary_location = program("chromium", "chromium-browser", "google-chrome")
        flags = ["headless", "disable-gpu", "disable-quic", "no-first-run", "disable-sync"]
        flags += ["disable-background-networking", "disable-component-update"]
        for flag in flags + ["no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0):
            options.add_argument(f"--{flag}")
        driver = webdriver.Chrome(options, webdriver.ChromeService(program("chromedriver")))
    else:
        options = webdriver.FirefoxOptions()
        options.binary_location = program("firefox-esr", "firefox")
        options.add_argument("--headless")
        driver = webdriver.Firefox(options, webdriver.FirefoxService(program("geckodriver")))
    driver.set_window_size(1400, 1000)
    yield driver
    driver.quit()


def ward(rng, size, x, beds):
    return np.arange(52) / 26 + 0.2 * x[..., None] - beds + rng.standard_normal((*size, 52))


WARD = {
    "model": ward,
    "inputs": {"x": NORMAL},
    "sweep": {"beds": [1, 2, 3]},
    "dims": {"value": "week"},
}
WARD |= {
    "objective": {"minimize": "beds"},
    "constraints": [{"measure": "below(0)", "at_least": 0.9}],
}
STUDIES = {
    "explained": {
        "model": lambda rng, size, x, y, k: {
            "a": k * x + rng.normal(size=size),
            "b": y + rng.normal(size=size),
        },
        "inputs": {"x": NORMAL, "y": NORMAL},
        "sweep": {"k": [0, 1]},
        "baseline": {"k": 0},
        "scenarios": 1000,
        "replications": 20,
        "evppi": "all",
        "evsi": {"observe": {"x": {"normal": 2}}, "sizes": [2, 10, 50]},
        "sensitivity": True,
        "allocate": ["a", "b"],
        "labels": {"x": TEXT},
    },
    "chemotherapy": nestrisk.Study.load(ROOT / "examples/chemotherapy/study.yaml", scenarios=5000),
    "market": market(scenarios=400, replications=200, gradients={"wrt": "price", "step": 0.1}),
    "capital": {
        "model": "noisy_mean",
        "scenarios": 5000,
        "measures": ["1-in-200 - mean", "1-in-1000"],
    },
    "ward": WARD | {"scenarios": 300, "replications": 8, "title": TEXT, "labels": {"value": TEXT}},
}


@pytest.fixture(scope="module", params=list(STUDIES))
def page(request, tmp_path_factory):
    path = tmp_path_factory.mktemp("pages") / f"{request.param}.html"
    path.write_text(as_html(nestrisk.run(STUDIES[request.param])), encoding="utf-8")
    return path


@pytest.mark.parametrize("width", [1280, 768, 360])
def test_the_page_fits_and_can_be_read(browser, page, width):
    # A browser's window cannot be as narrow as a phone, but a frame can.
    frame = page.with_name("frame.html")
    frame.write_text(
        f'<iframe src="{page.name}" style="width: {width}px; height: 800px; border: 0"></iframe>'
    )
    browser.get(frame.as_uri())
    browser.switch_to.frame(0)
    run = browser.execute_script
    run("document.querySelectorAll('details').forEach(x => x.open = true)")
    assert run("const x = document.documentElement; return x.scrollWidth <= x.clientWidth")
    sizes = run(SMALLEST_TEXT)
    assert sizes and min(sizes) >= 10
    assert run("return [...document.links].every(x => document.querySelector(x.hash))")
    assert run("return document.images.length == document.querySelectorAll('figure').length")
    if page.stem == "ward":
        assert (
            run("return document.title")
            == run("return document.querySelector('h1').innerText")
            == TEXT
        )
    else:
        assert run("return document.querySelector('.answer').getBoundingClientRect().top") < 600


def test_the_page_prints(browser, page):
    browser.get(page.as_uri())
    Path("page.pdf").write_bytes(base64.b64decode(browser.print_page()))
    text = subprocess.run(
        [program("pdftotext"), "-layout", "page.pdf", "-"], capture_output=True, text=True
    ).stdout
    assert 2 <= text.count("\f") <= 10 and "To reproduce this" in text and "Contents" not in text
    # A table in a phone's form would repeat its headers in every row.
    assert 1 <= text.count("default") <= 2
