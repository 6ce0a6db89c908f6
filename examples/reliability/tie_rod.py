"""A steel tie rod that must carry a year's largest load. The figures are synthetic."""

import numpy as np


def margin(rng, size, strength, corrosion, load, diameter=36.0):
    """The force in kN that the rod could still take. It fails if that is below 0.

    `strength` is in N/mm², `corrosion` is the share of the section that is lost, `load` is in kN
    and `diameter` is in mm. Nothing here is random but the inputs, so `rng` is not used.
    """
    section = np.pi * diameter**2 / 4 * (1 - corrosion)
    return {"margin": strength * section / 1000 - load}
