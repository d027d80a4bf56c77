"""What each of the Kalman filter's heuristics is worth, on cases that its constants were not fitted on."""

from __future__ import annotations

import argparse
import sys

import numpy as np
from suite import HELD_OUT, add_folders, groups, score, spoilt_groups
from tables import table

from gyroless_attitude.estimation.kalman.tuning import Tuning


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_folders(parser)
    parser.add_argument("--seeds", type=int, default=3, metavar="N", help="of each simulated case (3)")
    arguments = parser.parse_args()
    suite = groups(arguments, HELD_OUT) | spoilt_groups(arguments.seeds)

    def errors(tuning: dict[str, float]) -> dict[str, float]:
        scores = {name: score(group, tuning) for name, group in suite.items()}
        return {name: np.mean(s.rate if name == "aliased tumble" else s.angle) for name, s in scores.items()}

    whole, rows = errors({}), {}
    for switch in (name for name, kind in Tuning.__annotations__.items() if kind is bool):
        print(f"Without {switch} ...", file=sys.stderr)
        ratios = {name: error / whole[name] for name, error in errors({switch: False}).items()}
        worst = max(ratios, key=ratios.__getitem__)
        mean = float(np.exp(np.mean(np.log(list(ratios.values())))))
        rows[f"`{switch}`"] = [mean, min(ratios.values()), ratios[worst], worst]
    print(table("Error without it, over with", ["Mean", "Least", "Most", "In"], rows))


if __name__ == "__main__":
    main()
