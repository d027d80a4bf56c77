"""Which column of a CSV file tells the time, and in what unit."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np

from ..base.arrays import Bools, Ints
from ..base.text import UNDECODABLE
from .csv_cells import parse_dates, parse_numbers, parse_stamps
from .csv_header import TIME, UNIT, Header
from .csv_table import Block

# By the decimal places down to a nanosecond.
_UNITS = {
    9: r"s|secs?|seconds?",
    6: r"ms|msecs?|millis|millisec\w*",
    3: rf"[uμ{UNDECODABLE}]s|usecs?|micros|microsec\w*",
    0: r"ns|nsecs?|nanos|nanosec\w*",
}
_SINCE_1970 = 3e8, 4.6e9  # s: from 1979 to 2115
_CONSTANT_DT = "set constant_dt to the sample period."
_SHORTEST_STEP, _LONGEST_STEP = 1e-6, 0.5  # s between an accelerometer's samples
_LONGEST_GUESSED_STEP = 0.1  # s, for a unit that only the size of the numbers tells
_LONGEST_AID_STEP = 60.0  # s; bare numbers further apart than this are hardly seconds
_STRETCH = 100  # samples
_RATES = 0.5, 150.0, 25_000.0  # Hz: the lowest at which sensors are logged, the usual and the highest


@dataclass(frozen=True)
class Clock:
    """With no column every stamp is zero, which `constant_dt` makes up for."""

    column: int | None = None
    digits: int | None = 9  # the column counts 10 ** digits ns; None for dates
    nanoseconds: int | None = None  # the column that holds the rest of a second, as in a ROS stamp
    trouble: str = ""  # why it is no good, and the remedy
    is_slow: bool = False  # the trouble is steps too long for an accelerometer; they may suit another sensor
    is_doubtful: bool = False  # they are long for any sensor, and no unit is given
    is_absent: bool = False  # the trouble is that there is no time at all

    def stamps(self, block: Block) -> tuple[Ints, Bools]:
        """The stamps (N,), and which rows (N,) have one."""
        if self.column is None:
            return np.zeros(len(block), np.int64), np.ones(len(block), bool)
        cells = block.columns[self.column]
        stamp_ns, usable = parse_dates(cells) if self.digits is None else parse_stamps(cells, self.digits)
        if self.nanoseconds is not None:
            rest_ns, has_rest = parse_stamps(block.columns[self.nanoseconds], 0)
            return stamp_ns + rest_ns, usable & has_rest
        return stamp_ns, usable


def find_clock(header: Header, block: Block, owner: str = "") -> Clock:
    """The first clock that runs in a file's first rows: the header stamps of the topic `owner`, `time`, any other."""
    stamps = f"{owner}_header_stamp", "header_stamp"
    for name in (stamp + part for stamp in stamps for part in ("", "_sec", "_secs")):
        if name in header.names and ((clock := _judge(header, block, name, True)).is_slow or not clock.trouble):
            return clock
    names = [name for name in header.names if TIME.fullmatch(name) and "header_stamp" not in name]
    header.columns(["time"])  # refuses two of that name
    names.sort(key=lambda name: (name != "time", not name.startswith(f"{owner}_")))
    clocks = [_judge(header, block, name, name.startswith(f"{owner}_")) for name in dict.fromkeys(names)]
    absent = Clock(trouble=f"has no time column. Name it time, or {_CONSTANT_DT}", is_absent=True)
    return min(clocks, key=lambda clock: (bool(clock.trouble), clock.column is None), default=absent)


def _judge(header: Header, block: Block, name: str, may_be_sparse: bool) -> Clock:
    column = header.names.index(name)
    title, cells = header.cells[column].strip()[:80], [cell for cell in block.columns[column] if cell.strip()]
    values, digits, longest_step = parse_numbers(cells)[0], _stated_digits(header, column), _LONGEST_STEP
    is_bare = False
    if np.isfinite(values).sum() < len(cells) / 2:
        stamp_ns, usable = parse_dates(cells)
        values, digits = np.where(usable, stamp_ns / 1e9, np.nan), None
    elif digits is None:
        if (stated := UNIT.search(title)) and not re.search("utc|unix|epoch|1970|^ *$", stated[1].lower()):
            return Clock(trouble=f"gives an unknown unit of the column '{title}'. Give the time in s, ms, us or ns.")
        size = np.nanmedian(values) if cells else 0.0
        digits = next((d for d in (6, 3, 0) if _SINCE_1970[0] < size * 10.0 ** (d - 9) < _SINCE_1970[1]), 9)
        is_bare = True
        longest_step = _LONGEST_STEP if digits == 9 else _LONGEST_GUESSED_STEP
    rests = [re.sub("secs?$", rest, name) for rest in ("nanosec", "nsec", "nsecs") if re.search("secs?$", name)]
    rest = next((header.names.index(rest) for rest in rests if rest in header.names), None)
    clock = Clock(column, digits, rest)
    stamp_ns, usable = clock.stamps(block)
    time = values[np.isfinite(values)] if rest is None else stamp_ns[usable] / 1e9
    steps = np.diff(np.unique(time))
    # A logger may slow down, as a rocket's does once it has landed, so the quickest stretch counts.
    step = float(min(map(np.median, np.array_split(steps, len(steps) // _STRETCH or 1)))) if len(steps) >= 5 else 0.0
    unit = 1 if digits is None else 10.0 ** (digits - 9)  # s
    if step and steps.mean() * unit < _SHORTEST_STEP:
        trouble = f"has times {step:g} apart in '{title}', as a spreadsheet's days would be. Give the time in seconds."
        return replace(clock, trouble=trouble)
    if step * unit >= longest_step:
        trouble = _too_slow(title, step, None if is_bare else unit, len(steps) < len(time) / 2)
        is_doubtful = is_bare and step * unit > _LONGEST_AID_STEP
        clock = replace(clock, trouble=trouble, is_slow=True, is_doubtful=is_doubtful)
        return clock if usable.any() else replace(clock, column=None)
    if (len(time) > 5 and not len(steps)) or not (cells or may_be_sparse):
        return Clock(
            trouble=f"has times in '{title}' that are empty or all the same. Mend them, or {_CONSTANT_DT}",
            is_absent=True,
        )
    if usable.sum() < (len(cells) if may_be_sparse else len(block)) / 2:
        example = block.columns[column][int(np.argmin(usable))][:40]
        return Clock(
            trouble=f"has times such as '{example}' in the column '{title}'. Give plain numbers of seconds, "
            f"or dates such as 2024-03-01T12:00:00.001; or {_CONSTANT_DT}"
        )
    if step and (np.diff(time) < 0).mean() > 0.9:
        return replace(clock, trouble="has its newest row first. Sort the rows by rising time.")
    return clock


def _stated_digits(header: Header, column: int) -> int | None:
    """The unit that the header gives, as in `time [ms]`, `time_ms` or `TimeMS`."""
    title = header.cells[column].strip().casefold()
    if title in ("time", "field.header.stamp") and any(cell.startswith("field.") for cell in header.cells):
        return 0  # as `rostopic echo -p` writes them
    words = re.findall(rf"[^\W\d_]+|{UNDECODABLE}s", re.sub(r"^(time(?:stamp)?)(?=[mun]s$)", r"\1 ", title))
    return next((digits for word in words[::-1] for digits, unit in _UNITS.items() if re.fullmatch(unit, word)), None)


def _too_slow(title: str, step: float, unit: float | None, repeats: bool) -> str:
    """For numbers that are `step` apart, and count `unit` s if the file says so."""
    if repeats and step == 1:
        return f"has times in '{title}' too coarse to tell samples apart. Save more digits, or {_CONSTANT_DT}"
    lowest, usual, highest = _RATES
    rates = {name: 1 / (step * seconds) for name, seconds in (("ms", 1e-3), ("us", 1e-6), ("ns", 1e-9))}
    likely = sorted(rates.items(), key=lambda item: abs(np.log(item[1] / usual)))
    fits = ", and ".join(f"[{name}] would fit {rate:,.5g} Hz" for name, rate in likely if lowest < rate < highest)
    if unit is not None:
        return (
            f"has samples {step * unit:g} s apart by the column '{title}', which is too slow for an accelerometer. "
            f"Record at 100 Hz or more, or correct the column's unit{fits and ': '}{fits}."
        )
    return (
        f"has times {step:g} apart in the column '{title}', and their unit is unclear. Name the column time [ms], "
        f"time [us] or time [ns]{fits and '; '}{fits}. If it only counts rows, {_CONSTANT_DT}"
    )
