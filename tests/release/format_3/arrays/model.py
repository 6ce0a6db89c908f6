def model(rng, size, x):
    beds = x[..., None] + rng.standard_normal((*size, 18))
    return {"beds": beds, "full": beds > 1}
