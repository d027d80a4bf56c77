"""Both estimators on the real flights with each set of aids, beside filters that have a gyroscope."""

from __future__ import annotations

import sys
from pathlib import Path

import numpy as np
from cases import Case
from contenders import vqf_tilt
from flights import add_flights, flights_of
from navigator import navigate
from pictures import draw_flight
from runs import Attitudes, Run, mean, replayed, with_gyroscope
from tables import README, figure, new_parser, publish, table

HEADLINE = ("Field and GNSS", "Field alone", "GNSS alone", "Array alone")
PICTURED = "horizontal 13"
COLUMNS = ["Tilt", "Worst flight", "Heading", "Rate, rad/s", "Past 3σ", "Ready after, s"]


def angles(runs: list[Attitudes]) -> list[float | str]:
    """Mean tilt, worst tilt and, where something gives north, mean heading."""
    config = runs[0].case.config
    heading = mean(runs, "heading") if config.use_mag or config.use_velocity else ""
    return [mean(runs, "tilt"), max(run.tilt for run in runs), heading]


def row(runs: list[Run]) -> list[float | str]:
    past = np.mean([run.past_three_sigma for run in runs])
    return [*angles(runs), mean(runs, "rate"), f"{past:.1%}", f"{np.median([run.ready_after for run in runs]):.0f}"]


def position_error(run: Run) -> float:
    """m RMS in the level plane, at the points of the track that were not given."""
    misses = (run.estimates.position - run.case.true_position)[run.case.scored, :2]
    return float(np.sqrt(2 * np.nanmean(misses**2)))


def side_by_side(runs: list[Attitudes]) -> str:
    """Mean tilt, the worst flight's in brackets if there are several, and heading where a field gives north."""
    tilt, worst, heading = angles(runs)
    return (
        f"{tilt:.1f}°"
        + f" ({worst:.1f}°)" * (len(runs) > 1)
        + (f" / {heading:.1f}°" if runs[0].case.config.use_mag else "")
    )


def is_real_field(case: Case) -> bool:
    return bool(case.config.declination)


def main() -> None:
    parser = new_parser(__doc__, seeds=None)
    add_flights(parser, required=True)
    parser.add_argument(
        "--picture", type=Path, metavar="PNG", help="draw one flight there; --update draws the README's"
    )
    arguments = parser.parse_args()
    flights = flights_of(arguments)

    ours: dict[str, list[Run]] = {}
    peers: dict[str, list[Attitudes]] = {}
    for set_up, cases in flights.items():
        print(f"Running {set_up} ...", file=sys.stderr)
        ours[set_up] = [replayed(case) for case in cases.values()]
        if set_up in HEADLINE:
            peers[set_up] = [navigate(with_gyroscope(case, case.imu.gyro)) for case in cases.values()]
    aided = list(flights[HEADLINE[0]].values())
    rows = {set_up: row(runs) for set_up, runs in ours.items()}
    rows[f"{HEADLINE[0]}, smoothed"] = [*row([replayed(case, smooth=True) for case in aided])[:-1], ""]
    notes = f"The true rate is {figure(np.mean([case.rate_error(0 * case.true_rate) for case in aided]))} rad/s RMS."
    if with_position := [run for runs in ours.values() for run in runs if run.case.true_position is not None]:
        miss = np.mean([position_error(run) for run in with_position])
        notes += f" Between 2 Hz fixes, the level position is {figure(miss)} m off."
    publish("flights", [table("Error, ° RMS", COLUMNS, rows), notes], arguments.update)

    others = {f"The plain filter. {set_up.replace('Array', 'IMU')}": angles(runs) for set_up, runs in peers.items()}
    others["VQF"] = [*angles([Attitudes(case, vqf_tilt(case.imu)) for case in aided])[:2], ""]
    publish("peers", [table("With a gyroscope, ° RMS", COLUMNS[:3], others)], arguments.update)

    observed = {
        set_up: [Attitudes(case, case.estimate("observer").quaternion_xyzw) for case in flights[set_up].values()]
        for set_up in HEADLINE
    }
    compared = {set_up: (ours[set_up], observed[set_up], peers[set_up]) for set_up in HEADLINE}
    for set_up in HEADLINE[:2]:
        real = [[run for run in runs if is_real_field(run.case)] for runs in compared[set_up]]
        if real[0]:
            compared[set_up.replace("Field", "A real, uncalibrated field") + " (one flight)"] = tuple(real)
    summary = {name: [side_by_side(runs) for runs in filters] for name, filters in compared.items()}
    columns = ["`kalman`", "`observer`", "A filter with a gyroscope"]
    publish("headline", [table("Aids", columns, summary)], arguments.update, README)

    if path := arguments.picture or (arguments.update and README.parent / "docs" / "images" / "flight.png"):
        by_name = dict(zip(flights[HEADLINE[0]], ours[HEADLINE[0]], strict=True))
        draw_flight(by_name.get(PICTURED, ours[HEADLINE[0]][0]), path)


if __name__ == "__main__":
    main()
