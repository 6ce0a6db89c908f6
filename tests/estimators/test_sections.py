import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nestrisk.arrays import PackedFlags
from nestrisk.estimators.sections import section_edges, section_sums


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


@given(st.integers(1, 700), st.lists(st.floats(0, 1), min_size=1, max_size=5))
def test_packed_flags_ignore_the_bits_beyond_their_width(width, shares):
    words = np.random.default_rng(width).integers(1 << 64, size=(4, -(-width // 64)), dtype="<u8")
    flags = np.array([[int(row[at // 64]) >> at % 64 & 1 for at in range(width)] for row in words])
    packed, cuts = (
        PackedFlags(words, width),
        np.sort(np.round(np.array(shares) * width)).astype(int),
    )
    np.testing.assert_array_equal(np.asarray(packed), flags)
    expected = [flags[:, :cut].sum(axis=1) for cut in cuts]
    np.testing.assert_array_equal(packed.count_before(cuts), expected)
