def treatment(rng, size, effect, prices, dose=1.0):
    benefit = dose * effect + rng.standard_normal(size)
    return {"benefit": benefit, "cost": dose * prices[..., 0] + prices[..., 1] + rng.random(size)}
