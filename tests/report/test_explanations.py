"""The report's advice on data, and its charts of what explains a result."""

import html

import numpy as np
from support import NORMAL

import nestrisk
from nestrisk.report.page import as_html


def model(rng, size, level, effect, new):
    parts = {"fixed": 30 * level, "extra": new * (0.3 + 2 * effect)}
    return {name: np.broadcast_to(x, size) for name, x in parts.items()}


def test_the_advice_names_the_input_that_decides_and_text_stays_text():
    study = {"model": model, "inputs": {"level": NORMAL, "effect": NORMAL}, "scenarios": 1000}
    study |= {"sweep": {"new": [0, 1]}, "baseline": {"new": 0}, "measures": "mean"}
    study |= {"evppi": "all", "evsi": {"observe": {"effect": {"normal": 2}}, "sizes": [4, 40]}}
    study |= {"sensitivity": True, "allocate": ["fixed", "extra"], "labels": {"effect": "<b>$it$"}}
    page = as_html(nestrisk.run(study))
    text = html.unescape(page)
    assert "The most valuable to learn is <b>$it$, at 0." in text and "<b>$it" not in page
    assert "then level" not in text and "level accounts for" in text
    assert "of the variance in the difference between" in text
    for caption in (
        "would be worth learning",
        "a new study would be",
        "What drives",
        "The parts of",
    ):
        assert caption in text
