"""Several magnetometers. Those that are trusted are averaged, and each is held against that mean:

    m_i − mean = 0 + the difference of their iron

The samples are kept in the coasting frame, so they need not be simultaneous.
"""

from ....base.arrays import Floats
from ....base.compiled import inline, kernel
from ....base.structs import floats
from ....config import MAX_MAGNETOMETERS
from ....geometry.quaternions import Quaternion
from ....geometry.vectors import ZERO, Vector, accumulate, load, squared, store
from ....sensing.limits import STALE
from ..window import fade

_APART = 0.1  # of the field, on each axis: how far uncalibrated iron puts one of two from their mean
_MEMORY = 0.1  # s, which evens out their noise
_WILD = 25.0  # the largest test ratio that counts


class Compasses:
    count: int  # zero for a lone magnetometer
    first_slot: int
    seen: Floats = floats(MAX_MAGNETOMETERS, 3)  # the last sample, in the coasting frame
    fresh_for: Floats = floats(MAX_MAGNETOMETERS)  # s
    apart: Floats = floats(MAX_MAGNETOMETERS, 3)  # from the mean, as a share of it
    ratio: float  # the largest test ratio


@inline
def note_compass(compasses: Compasses, index: int, sample: Vector, coast_from_body: Quaternion) -> None:
    store(compasses.seen[index], 0, coast_from_body @ sample)
    compasses.fresh_for[index] = STALE


@kernel
def compare_compasses(compasses: Compasses, left_out: int, T: float) -> tuple[float, float]:
    """Return the cost of a window, and the rows that are missing from it."""
    total, trusted, cost, missing = ZERO, 0, 0.0, 0.0
    for index in range(compasses.count):
        compasses.fresh_for[index] -= T
        if compasses.fresh_for[index] > 0.0 and not left_out >> index & 1:
            total, trusted = total + load(compasses.seen[index], 0), trusted + 1
    compasses.ratio, mean = 0.0, total / max(trusted, 1)
    for index in range(compasses.count):
        apart, is_fresh = compasses.apart[index], compasses.fresh_for[index] > 0.0
        if is_fresh and left_out >> index & 1:
            missing += 3
        elif is_fresh:
            share = (load(compasses.seen[index], 0) - mean) / (squared(mean) + 1e-60) ** 0.5
            accumulate(apart, 0, fade(T, _MEMORY) * (share - load(apart, 0)))
            ratio = min(squared(load(apart, 0)) / (3 * _APART**2), _WILD)
            cost, compasses.ratio = cost + 3 * ratio, max(compasses.ratio, ratio)
    return cost + missing, missing
