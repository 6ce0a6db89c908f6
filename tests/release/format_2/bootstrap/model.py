def claim(rng, size, size_a, size_scale):
    return rng.gamma(size_a, size_scale, size)
