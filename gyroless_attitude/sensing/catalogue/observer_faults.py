"""What the observer finds wrong with itself."""

from functools import partial

from .estimator_faults import AID_REJECTED, ALIGNING
from .fault import Fault

_estimator = partial(Fault, "estimator")

CONVERGING = ALIGNING.variant("The observer is still aligning, so its estimate cannot be used yet.")
SLOW_FIXES = AID_REJECTED.variant(
    "its fixes come too seldom or too late for the observer, which ignores them.",
    "Set the receiver to 5 Hz or more, or set `estimator: kalman`.",
)
RUNAWAY = _estimator(
    "runaway",
    "`observer` stays far from its measurements",
    "The observer is running away from its measurements, as it does when the accelerometers are biased or the body "
    "keeps accelerating.",
    "Run `gyroless calibrate`, and set `estimator: kalman`{gains}.",
    is_error=True,
)
UNSTABLE_GAINS = _estimator(
    "unstable_gains",
    "`k3` makes [small errors grow](method.md#gains)",
    "The observer's gains are unstable {detail}.",
    "Lower `k3`.",
)
STOPPED = _estimator(
    "stopped",
    "`observer` lacks three accelerometers off one line",
    "The observer has stopped, because fewer than three accelerometers off one line are left.",
    "Restore the sensors that are missing or frozen.",
    is_error=True,
)
