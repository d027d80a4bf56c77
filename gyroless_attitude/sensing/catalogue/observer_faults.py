"""What the observer finds wrong with itself."""

from functools import partial

from .fault import Fault

_estimator = partial(Fault, "estimator")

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
    "`observer` lacks an accelerometer",
    "The observer has stopped, because it needs every accelerometer and one is missing or frozen.",
    "Restore that sensor, or set `estimator: kalman`.",
    is_error=True,
)
