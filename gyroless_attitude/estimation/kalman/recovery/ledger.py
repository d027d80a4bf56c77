"""The one likelihood by which rival filters are compared.

A measurement of n rows, with the innovation r and its covariance S, costs −2 ln of its density:

    cost = rᵀ S⁻¹ r + ln det S

Past the gate the first term grows only as its logarithm (update.py). Rivals may cut the same time into other windows,
so a mean over a share w of a whole window counts as w (cost + n ln w), which is the same for any cut.

A sensor that is left out has no innovation. Its rows are charged what they would cost if they fitted, and counted as
`missing`. court.py adds a margin for each, which makes that charge the density of an outlier.
"""

import math

from ....base.compiled import inline


class Ledger:
    """Sums since the filter was made. Only differences between filters with a common past mean anything."""

    cost: float
    missing: float  # rows


@inline
def per_window(cost: float, rows: float, share: float) -> float:
    """What a mean over `share` of a window would have cost over a whole one."""
    return cost + rows * math.log(min(share, 1.0))


@inline
def charge(ledger: Ledger, cost: float, missing: float, share: float) -> None:
    """Add a cost `per_window`, and rows that are missing, for `share` of a window."""
    if math.isfinite(cost):  # a filter that diverges pays for that when it starts over
        ledger.cost += min(share, 1.0) * cost
    ledger.missing += min(share, 1.0) * missing
