import os


def shifted(rng, size, shift):
    if shift > 2 and os.path.exists("stop"):
        raise KeyboardInterrupt
    return shift + rng.standard_normal(size)
