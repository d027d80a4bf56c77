"""What velocity and position fixes share: their noise, and a missing vertical part."""

import math

from ....base.compiled import kernel
from ..aiding import Aid, sample_variance
from ..tuples import Vector, load, store, subtract
from ..update import Rows

_VERTICAL = 3.0  # how much worse a receiver knows height than place


@kernel
def compare_fix(rows: Rows, aid: Aid, expected: Vector, floor: float, delay: int) -> None:
    """Fill the residual and the variance, with `floor` the least standard deviation and `delay` its state."""
    store(rows.residual, 0, subtract(load(aid.sample, 0), expected))
    # A value that is repeated may be as old as its first time. On a body that stands or cruises that costs nothing.
    stale = (rows.H[0, delay] ** 2 + rows.H[1, delay] ** 2 + rows.H[2, delay] ** 2) * aid.repeated**2
    for row in range(3):
        learnt = (sample_variance(aid) + floor**2) * (_VERTICAL**2 if row == 2 else 1.0)
        is_given = aid.extra[row] > 0.0 and aid.given_noise == 0.0
        rows.variance[row] = stale + (aid.extra[row] + floor**2 if is_given else learnt)
    if math.isnan(aid.sample[2]):
        rows.variance[2] = 0.0
