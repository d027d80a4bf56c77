"""The velocity through the air in the body frame, which both kinds of aircraft are held to:

u = Rᵀ (v − wind),    with the wind level, and a random walk
"""

from ....base.arrays import Floats
from ....base.compiled import kernel
from ....geometry.matrices import skew, transpose
from ....geometry.quaternions import as_matrix
from ....geometry.vectors import Vector
from ..state import ATTITUDE, VELOCITY, WIND, Estimate, world_from_body
from ..update import set_block, set_column


@kernel
def airflow(H: Floats, estimate: Estimate, factor: float) -> Vector:
    """Return u, and put the Jacobian of `factor` · u in H."""
    R = as_matrix(world_from_body(estimate))
    air = estimate.velocity - Vector(estimate.wind_east, estimate.wind_north, 0.0)
    set_block(H, ATTITUDE, factor * transpose(R) @ skew(air))
    set_block(H, VELOCITY, factor * transpose(R))
    set_column(H, WIND, -factor * R.x)
    set_column(H, WIND + 1, -factor * R.y)
    return transpose(R) @ air
