"""What can be wrong with a running node."""

from functools import partial

from .fault import Fault

_node = partial(Fault, "node")

PARAMETER = _node("parameter", "Ignored or assumed", "{note}", "")
UNCOMPILED = _node(
    "uncompiled",
    "Runs as plain Python",
    "The estimator is not compiled, and so is far slower: {reason}.",
    "Install numba as docs/install.md says, leave NUMBA_DISABLE_JIT unset, and run `gyroless compile`.",
)
OVERLOAD = _node(
    "overload",
    "Dropped messages",
    "Dropped {count} messages of {names} ({total} in all): the node or the network is overloaded.",
    "Lower the sensors' rates, free a core, or install numba.",
)
REFUSED = PARAMETER.variant("The node would refuse to start. {note}", is_error=True)
