import numpy as np
from prices import PENALTY


def cost(rng, size, rate, stock=20):
    demand = rng.poisson(rate, size)
    short = np.maximum(demand - stock, 0)
    return {"cost": PENALTY * short + np.maximum(stock - demand, 0), "stockout": short > 0}
