"""What can be wrong with a running node."""

from functools import partial

from .fault import Fault

_node = partial(Fault, "node")

PARAMETER = _node("parameter", "A parameter was ignored or assumed, or the set-up cannot work well", "{note}", "")
POSE_IN_ODOM = PARAMETER.variant(
    "With use_position the pose jumps whenever a fix corrects it, which REP 105 forbids in {frame}.",
    "Set `fixed_frame: map`.",
)
NO_ESTIMATE = _node(
    "no_estimate",
    "The node has made no estimate since its start or its last reset, or the estimates have stopped",
    "There is no estimate yet.",
    "If this lasts, see the inputs' statuses.",
)
NO_CLOCK = NO_ESTIMATE.variant(
    "There is no estimate yet, and simulated time stands still.", "Play the bag, or set `use_sim_time: false`."
)
NO_MORE_ESTIMATES = NO_ESTIMATE.variant("The estimates have stopped.", "See the inputs' statuses.", is_error=True)
NOT_READY = _node(
    "not_ready",
    "`ready` is false, and no other finding on the estimator says why",
    "The estimate is not ready to be flown on.",
    "If this lasts, see the inputs' statuses.",
)
UNCOMPILED = _node(
    "uncompiled",
    "The estimator runs as plain Python, which is far slower",
    "The estimator is not compiled, and so is far slower: {reason}.",
    "Install numba as docs/install.md says, leave NUMBA_DISABLE_JIT unset, and run `gyroless compile`.",
)
OVERLOAD = _node(
    "overload",
    "Messages were dropped, because the node or the network could not keep up",
    "Dropped {count} messages of {names} ({total} in all): the node or the network is overloaded.",
    "Lower the sensors' rates, free a core, or install numba.",
)
REFUSED = PARAMETER.variant("The node would refuse to start. {note}", is_error=True)
