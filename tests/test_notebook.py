"""What a user sees in a real Jupyter kernel."""

import pytest
from jupyter_client.manager import KernelManager

SETUP = """
import nestrisk

def model(rng, size, x):
    return x + rng.standard_normal(size)

inputs = {"x": {"distribution": "norm"}}
study = {"model": model, "inputs": inputs, "scenarios": 400, "replications": 50}
"""


@pytest.fixture
def cell(tmp_path):
    """Runs code in a kernel, and returns the messages that it sent, by kind."""
    manager = KernelManager(transport="ipc", ip=str(tmp_path / "k"))
    manager.start_kernel(cwd=tmp_path)
    client = manager.client()
    client.start_channels()
    client.wait_for_ready(60)

    def run(code):
        sent = {}
        client.execute_interactive(
            code,
            timeout=120,
            output_hook=lambda one: sent.setdefault(one["msg_type"], []).append(one["content"]),
        )
        return sent

    yield run
    client.stop_channels()
    manager.shutdown_kernel(now=True)


def printed(sent):
    return "".join(part["text"] for part in sent.get("stream", []))


def test_a_session(cell):
    first = cell(SETUP + "result = nestrisk.run(study, store='store')")
    assert "<progress" in first["display_data"][0]["data"]["text/html"]
    assert first["update_display_data"][-1]["data"]["text/plain"].startswith("100% of 20,000")
    assert "Warning" not in printed(first)
    assert "already in the store" in printed(cell("nestrisk.run(study, store='store');"))
    for _ in range(2):
        assert "unreliable" in printed(cell("nestrisk.analyze('store', 'cvar(0.999)');"))

    table = cell("nestrisk.summary(result)")["execute_result"][0]["data"]["text/html"]
    assert "<th>estimate</th>" in table and "cvar(0.95)" in table
    plot = cell("nestrisk.report.plot_distribution(result);")
    assert "image/png" in plot["display_data"][0]["data"]

    (typo,) = cell("nestrisk.run({**study, 'scenaros': 5})")["error"]
    assert typo["traceback"] == ["NestriskError: scenaros: unknown key. Did you mean 'scenarios'?"]
    (failure,) = cell(
        "def bad(rng, size):\n    return 1 / 0\nnestrisk.run({'model': bad, 'scenarios': 9})"
    )["error"]
    text = "\n".join(failure["traceback"])
    assert "return 1 / 0" in text and "pipeline" not in text and len(failure["traceback"]) < 9
