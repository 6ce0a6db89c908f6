import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nestrisk.estimators.nested.sections import section_edges, section_sums


@pytest.mark.parametrize("chance", [0.3, 1])
@given(st.integers(1, 9000), st.integers(0, 3000), st.integers(0, 3000))
def test_flags_are_counted_as_numpy_sums_them(chance, width, before, after):
    flags = np.random.default_rng(width).random((3, before + width + after)) < chance
    flags[:, :before] = flags[:, before + width :] = False
    first, sums = section_sums(flags[:, before : before + width], before, flags.shape[1])
    expected = np.array(
        [part.sum(axis=1) for part in np.split(flags, section_edges(flags.shape[1])[1:-1], axis=1)]
    )
    np.testing.assert_array_equal(sums, expected[first : first + len(sums)])
    assert sums.sum() == flags.sum()
