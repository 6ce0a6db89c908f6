import nestrisk


@nestrisk.replication
def one(rng, x_mean, x_sd, shift):
    if x_mean > 4:
        raise OverflowError
    return {"Wait (min) / day": x_mean + shift + rng.standard_normal(), "late": rng.random() < 0.5}
