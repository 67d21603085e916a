"""The cost model of sequential Monte Carlo, in nanoseconds of one core."""

_NANOSECONDS_A_SAMPLE = 2e4  # whatever the size of the network
_NANOSECONDS_A_STEP = 300  # whatever the size of the population
_NANOSECONDS_A_PARTICLE_A_STEP = 5
_NANOSECONDS_A_WORD_A_STEP = 0.12  # a particle has a word for each slot of the frontier


def sample_nanoseconds(steps: float, particles: int, slots: int) -> float:
    """The modelled time to take one population through all its steps."""
    a_particle = _NANOSECONDS_A_PARTICLE_A_STEP + _NANOSECONDS_A_WORD_A_STEP * slots
    a_step = _NANOSECONDS_A_STEP + particles * a_particle
    return _NANOSECONDS_A_SAMPLE + steps * a_step
