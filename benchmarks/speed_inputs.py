"""What a bootstrap input costs for each scenario, beside a loop over SciPy's own fit."""

import numpy as np
from scipy import stats
from timing import race, report


def refits(scale):
    from nestrisk.models.inputs.bootstrap import Bootstrap

    data = stats.genpareto.rvs(0.2, size=100, random_state=np.random.default_rng(0))
    source, count = Bootstrap("x", data, "genpareto", None), scale(500, 5)

    def ours(_):
        return np.transpose(source.draw(np.random.default_rng(1), count))

    def theirs(_):
        rng = np.random.default_rng(1)
        samples = stats.genpareto.rvs(*source.estimate, size=(count, len(data)), random_state=rng)
        return np.array([stats.genpareto.fit(sample, floc=0) for sample in samples])[:, [0, 2]]

    ours, theirs = race(scale, ours=ours, theirs=theirs)
    # Both fit the same samples, which are near unit scale, where SciPy's search converges.
    np.testing.assert_allclose(ours.answer, theirs.answer, atol=1e-3)
    report(
        "a generalised Pareto refit of 100 values, for each scenario",
        1e3 * ours.seconds / count,
        "ms",
        at_most=2,
        detail=f"scipy.stats takes {1e3 * theirs.seconds / count:.1f} ms",
    )
