"""Random numbers for compiled code, from a state of the caller's: SplitMix64, by Steele, Lea and Flood."""

import numpy as np

from simsched.planning.engine.compiling import inlined, signed


def new_random(seed: int | np.random.SeedSequence) -> np.ndarray:
    """The state of one stream."""
    sequence = seed if isinstance(seed, np.random.SeedSequence) else np.random.SeedSequence(seed)
    return sequence.generate_state(1, np.uint64)


@inlined
def uniform(random: np.ndarray) -> float:
    """From 0 up to, and without, 1."""
    random[0] += np.uint64(0x9E3779B97F4A7C15)
    bits = random[0]
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float(signed((bits ^ (bits >> np.uint64(31))) >> np.uint64(11))) * 2.0**-53


@inlined
def below(random: np.ndarray, count: int) -> int:
    """From 0 to count - 1."""
    return int(uniform(random) * count)
