import nestrisk


@nestrisk.replication
def wait(rng, rate, customers=5):
    waited = 0.0
    for _ in range(customers):
        waited = max(waited + rng.exponential(1) - rng.exponential(1 / rate), 0)
    return waited
