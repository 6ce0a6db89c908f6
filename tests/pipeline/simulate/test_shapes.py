import pytest

from nestrisk.models.builtin import builtin
from nestrisk.pipeline.simulate.shapes import default_block


@pytest.mark.parametrize("sizes", [(1000, 1), (200, 20), (1000, 100)], ids=str)
def test_a_long_sweep_has_a_block_for_each_point_and_little_padding(sizes):
    rows, width = default_block(builtin("noisy_mean"), *sizes, points=10_000)
    assert sizes[0] <= rows <= 2.1 * sizes[0] and width == sizes[1]
