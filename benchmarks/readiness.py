"""Whether `ready` and `resets` tell the truth, for both estimators on the population's users."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from cases import Case
from population import DESIGN_SEEDS, REPORTED_SEEDS, User, new_user, sensed
from runs import Attitudes, changed
from scipy.spatial.transform import Rotation
from tables import PAGE, figure, new_parser, publish, table

from gyroless_attitude.data.output_topics import stated_attitude_covariance

STEP = 2.0  # ° from one sample to the next, beyond the body's own turn; more would kick a controller
OUTAGE = (30.0, 33.0)  # s
COLUMNS = [
    "Ready after, s: median, worst",
    "Then ready",
    "Worst tilt when ready, °",
    "Beyond 3σ when ready: mean, worst user",
    "Ready with two sensors",
    "Resets a flight, when ready",
    f"Uncounted steps over {STEP:g}°",
]


class Outcome(NamedTuple):
    ready_after: float  # s; infinite if never
    then_ready: float  # the share of the samples from then on
    worst_tilt: float  # °, while ready
    beyond: float  # the share of the ready samples with an error beyond three stated deviations, about any axis
    blind_and_ready: int  # samples
    resets: int  # into a ready estimate
    uncounted: int  # steps into a ready estimate, from another, at which `resets` stayed


def silenced(case: Case, channels: slice) -> Case:
    readings = case.readings.copy()
    readings[(case.time - case.time[0] >= OUTAGE[0]) & (case.time - case.time[0] < OUTAGE[1]), channels] = np.nan
    return replace(case, readings=readings)


def set_ups(user: User) -> Iterator[tuple[str, Case]]:
    case = sensed(user)
    yield "Field and GNSS", case
    yield "Field alone", changed(case, use_velocity=False)
    yield "GNSS alone", changed(case, use_mag=False)
    yield "As built", sensed(user, quality="as_built")
    yield "An accelerometer fails", sensed(user, **user.fault)
    yield "Two accelerometers for 3 s", silenced(case, slice(2, len(case.config.accelerometers)))
    yield "No input for 3 s", silenced(case, slice(None))


def outcome(case: Case, estimator: str) -> Outcome:
    estimates = case.estimate(estimator)
    ready, errors = estimates.ready, Attitudes(case, estimates.quaternion_xyzw).errors
    if not ready.any():
        return Outcome(np.inf, np.nan, 0.0, np.nan, 0, 0, 0)
    stated = np.diagonal(stated_attitude_covariance(estimates, case.config.use_mag), axis1=1, axis2=2)
    turns = Rotation.from_quat(estimates.quaternion_xyzw) * Rotation.from_quat(case.true_quaternion_xyzw).inv()
    is_step = (turns[1:] * turns[:-1].inv()).magnitude() > np.radians(STEP)
    heard = np.isfinite(case.readings[:, : len(case.config.accelerometers), 0]).sum(axis=1)
    return Outcome(
        case.time[ready.argmax()] - case.time[0],
        ready[ready.argmax() :].mean(),
        np.degrees(np.hypot(*errors[ready, :2].T).max()),
        (errors**2 > 9 * stated).any(axis=1)[ready].mean(),
        int((ready & (heard < 3)).sum()),
        int(np.diff(estimates.resets)[ready[1:]].sum()),
        int((is_step & ready[1:] & ready[:-1] & (np.diff(estimates.resets) == 0)).sum()),
    )


def cells(outcomes: list[Outcome]) -> list[str]:
    after, then, tilt, beyond, blind, resets, uncounted = np.array(outcomes).T
    if np.isinf(after).all():
        return ["never", *[""] * (len(COLUMNS) - 1)]
    worst = f"{np.isinf(after).sum()} never" if np.isinf(after).any() else figure(after.max())
    return [
        f"{figure(np.median(after[np.isfinite(after)]))}, {worst}",
        f"{np.nanmean(then):.1%}",
        figure(tilt.max()),
        f"{np.nanmean(beyond):.1%}, {np.nanmax(beyond):.0%}",
        f"{blind.max():.0f} samples",
        f"{resets.mean():.2f}",
        f"{uncounted.sum():.0f}",
    ]


def main() -> None:
    parser = new_parser(__doc__, seeds=40)
    parser.add_argument("--design", action="store_true", help="use the seeds for design, and name the worst of them")
    arguments = parser.parse_args()
    if arguments.design and arguments.update:
        parser.error("the seeds for design are not reported; leave out --design or --update")
    first = DESIGN_SEEDS if arguments.design else REPORTED_SEEDS
    outcomes: dict[str, dict[str, list[Outcome]]] = {"kalman": {}, "observer": {}}
    for seed in range(first, first + arguments.seeds):
        for set_up, case in set_ups(new_user(seed)):
            for estimator, by_set_up in outcomes.items():
                by_set_up.setdefault(set_up, []).append(one := outcome(case, estimator))
                if arguments.design and (one.beyond > 0.2 or one.uncounted):
                    print(f"Seed {seed}, {estimator}, {set_up}: {one}", file=sys.stderr)
    tables = [
        table(f"`{estimator}`", COLUMNS, {set_up: cells(users) for set_up, users in by_set_up.items()})
        for estimator, by_set_up in outcomes.items()
    ]
    publish("readiness", tables, arguments.update, PAGE.with_name("vehicle.md"))


if __name__ == "__main__":
    main()
