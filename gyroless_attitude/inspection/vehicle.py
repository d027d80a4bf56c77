"""Which `vehicle` a recording shows."""

import numpy as np

from ..analysis.blocks import mean
from ..geometry.frames import GRAVITY
from ..sensing import limits
from .sources import of_kind
from .survey import Survey

_WEIGHTLESS = 0.2  # of gravity
_ALONG_Z = 0.95  # the least usual cosine between the force and the body's z, for thrust or lift
_FLYING_SPEED = 8.0  # m/s that an aeroplane keeps
_BANKED = 1.05  # times gravity, in a turn at 18° of bank


def likely_vehicle(survey: Survey) -> tuple[str, str]:
    """The value for the parameter, and a remark that gives the evidence."""
    sources = [survey.sources[channel] for channel in survey.array]
    means = mean(survey.blocks.sums)
    forces = np.reshape([survey.sources[i].in_si_units.correct(means[:, i]) for i in survey.array], (-1, 3))
    forces = forces[np.isfinite(forces[:, 0])]
    if len(forces):
        loads = np.linalg.norm(forces, axis=1) / GRAVITY
        has_references = of_kind(survey.sources, "direction") or of_kind(survey.sources, "reference")
        if has_references and loads.max() < _WEIGHTLESS:
            return "spacecraft", "it feels no gravity"
        if np.median(np.abs(forces[:, 2]) - _ALONG_Z * GRAVITY * loads) > 0:
            fixes = [s.values.sample for s in of_kind(survey.sources, "velocity") if s.values.usable]
            speed = np.quantile(np.hypot(*fixes[0][:, :2].T), 0.25) if fixes else 0.0
            if speed > _FLYING_SPEED and np.quantile(loads, 0.75) > _BANKED:
                return "fixed_wing", "it keeps its speed and banks in turns; set any if it is no aeroplane"
            if np.median([s.gain * s.values.roughness for s in sources]) > limits.VIBRATION[0]:
                return "multirotor", "it shakes as under rotors, with its force along z; set any if it is none"
    return "any", "set multirotor, fixed_wing or spacecraft if it is one: that makes the tilt far better"
