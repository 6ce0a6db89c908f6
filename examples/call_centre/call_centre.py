"""A call centre in SimPy: one shift, starting empty."""

import numpy as np
import simpy

import nestrisk


@nestrisk.replication
def shift(rng, call_rate, handling_mu, handling_sigma, agents, minutes=240, target=0.5):
    env = simpy.Environment()
    desks = simpy.Resource(env, agents)
    waits = []

    def call(handling):
        arrived = env.now
        with desks.request() as turn:
            yield turn
            waits.append(env.now - arrived)
            yield env.timeout(handling)

    def callers():
        while env.now < minutes:
            env.process(call(rng.lognormal(handling_mu, handling_sigma)))
            yield env.timeout(rng.exponential(1 / call_rate))

    env.process(callers())
    env.run()
    late = np.count_nonzero(np.array(waits) > target)
    return {
        "wait": np.mean(waits),
        "service_level": 1 - late / len(waits),
        "late": late,
        "calls": len(waits),
    }
