"""`gyroless compile`: use every kernel once, and keep its machine code in the install."""

from __future__ import annotations

import argparse

from ..base.compiled import WHY_UNCOMPILED
from ..base.errors import InputError
from ..base.findings import FaultLog
from ..config import Config
from ..estimation.estimator import Estimator
from ..estimation.offline import estimate_recording
from ..sensing import catalogue
from ..simulation.simulator import Simulator


def run(arguments: argparse.Namespace) -> int:
    if WHY_UNCOMPILED:
        raise InputError(catalogue.UNCOMPILED(reason=WHY_UNCOMPILED).message)
    from ..base.jit.kernel_cache import BUILT, fill_built

    folder = fill_built()
    print("Compiling the estimators, which can take a minute.", flush=True)
    # No parameter changes the code, so messages and rows, both estimators and the smoother are all that there is.
    for config in (Config(estimator="observer"), Config(estimator="kalman")):
        Estimator(config).warm_up()
        Estimator(config).update(0.0, [(0.0, 0.0, 9.8)] * len(config.accelerometers), (1.0, 0.0, 0.0))
    messages, _ = Simulator().advance(200)
    list(estimate_recording(config, [messages], FaultLog(), smooth=True))
    print(f"The compiled code is in {folder}" + ("" if folder == BUILT else ", for this user only"))
    return 0
