"""Search for the Kalman filter's constants, one at a time, on half of the recordings. Prints lines for tuning.py."""

from __future__ import annotations

import argparse

import numpy as np
from suite import FITTED, Group, add_folders, groups, score

from gyroless_attitude.estimation.kalman.tuning import Tuning

# These are set by what must be covered, or by cost, and no case here would argue for them.
GIVEN = {"window", "window_turn", "bias_walk", "blind_theta", "tumble_rate", "rotor_shake", "still_angle"}
GIVEN |= {name for name in Tuning.__annotations__ if name.startswith(("least_", "most_", "largest_"))}
# The simulated aeroplane has no turbulence, and would argue for no slip at all.
GIVEN |= {"airspeed", "slip", "climb", "wind_walk"}
LEAST_GAIN = 0.002  # a step must lower the errors by this share, or it is taken for chance


def cost(suite: dict[str, Group], tuning: dict[str, float]) -> float:
    """The mean logarithm of the errors, with a charge for a covariance that is too narrow or too wide."""
    costs = []
    for group in suite.values():
        angle, rate, in_sigmas = (np.log(np.mean(figures)) for figures in score(group, tuning))
        costs.append(angle + 0.3 * rate + 0.3 * (in_sigmas - np.log(0.7)) ** 2)
    return float(np.mean(costs))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_folders(parser)
    parser.add_argument("--seeds", type=int, default=2, metavar="N", help="of each simulated case (2)")
    parser.add_argument("--steps", type=float, nargs="+", default=[1.6, 1.3], help="each sweep's factor (1.6 1.3)")
    parser.add_argument("names", nargs="*", help="the constants to search; left out, all")
    arguments = parser.parse_intermixed_args()
    names = [name for name, kind in Tuning.__annotations__.items() if kind is float]
    if unknown := set(arguments.names) - set(names):
        parser.error(f"{', '.join(sorted(unknown))} is not among {', '.join(names)}")
    suite, tuning = groups(arguments, FITTED), dict[str, float]()
    least = cost(suite, tuning)
    for step in arguments.steps:
        for name in arguments.names or [name for name in names if name not in GIVEN]:
            for factor in (step, 1 / step):
                start = least
                while True:
                    trial = tuning | {name: float(f"{tuning.get(name, getattr(Tuning, name)) * factor:.2g}")}
                    found = cost(suite, trial)
                    if not found < least - LEAST_GAIN:
                        break
                    tuning, least = trial, found
                    print(f"{name} = {tuning[name]:g} lowers the cost to {least:.4f}", flush=True)
                if least < start:
                    break
    print("\n".join(f"{name}: float = {value}" for name, value in tuning.items()) or "No step pays.")


if __name__ == "__main__":
    main()
