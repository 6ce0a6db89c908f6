def loss(rng, size, x, scale=2.0):
    return scale * x + rng.standard_normal(size)
