"""What can be wrong with an input's delivery, stamps and values."""

import math
from functools import partial

from .. import limits
from .fault import Fault

_input = partial(Fault, "inputs")

_SET_THE_CLOCK = "set the clock before the drivers start."

SILENT = _input(
    "silent",
    f"Nothing has come for {limits.SILENCE} s and {limits.SILENT_PERIODS} periods, or for {limits.LONG_SILENCE} s "
    "from a receiver or a direction",
    "no message has arrived on this topic.",
    "Check its name, and that the driver runs.",
)
FELL_SILENT = SILENT.variant("has stopped publishing and is silent.", "Restart its driver, and check its wiring.")
OUT_OF_SIGHT = SILENT.variant(
    "gives no direction now, as in an eclipse. The estimate carries on, less certain.",
    "If its target is in view, check its driver.",
)
LOST = _input(
    "lost",
    f"The stamps show that over {limits.LOSS:.1%} of the samples are missing",
    "lost {count} samples ({share:.1%}).",
    "Check the link and the computer's load.",
)
LATE = _input(
    "late",
    "Samples arrived after the estimate that needed them had gone out",
    "{count} samples arrived too late to be used.",
    "Publish sooner or in smaller bursts, or raise `max_wait`.",
)
STAMP_OFFSET = _input(
    "stamp_offset",
    f"One input's stamps are over `max_wait` from the others', or an accelerometer's over "
    f"{1e3 * limits.STAMP_OFFSET:g} ms. It is left out past {limits.OTHER_CLOCK:g} s, and a receiver past "
    f"{limits.RECEIVER_CLOCK:g} s",
    "its stamps are {offset} {side} the others'.",
    "Stamp all sensors from one clock.",
)
SLOW_OR_OFFSET = STAMP_OFFSET.variant(
    STAMP_OFFSET.cause, "Stamp all sensors from one clock; if it is only slow, raise `max_wait`."
)
REPEATED = _input(
    "repeated",
    "Samples were skipped because their stamps were zero, repeated or out of order",
    "skipped {count} samples whose stamps were zero, repeated or out of order.",
    "Fix the driver's stamps, or set `constant_dt` to the sample period.",
)
BATCHED = _input(
    "batched",
    "Several samples share a stamp, as from a FIFO. They are spaced evenly again, and used",
    "its stamps come in batches of about {size:.0f} samples, as from a FIFO, and are spaced evenly again.",
    "Stamp each sample when it is taken, or set `constant_dt` to the sample period{period}.",
)
GAP = _input(
    "gap",
    f"All stamps skipped over {limits.GAP} s, so the motion is found anew",
    "A gap or clock step of {seconds:.6g} s was not integrated across, and the estimate was restarted.",
    f"Check the drivers, and {_SET_THE_CLOCK}",
)
REWIND = _input(
    "rewind",
    f"All stamps went back by over {limits.REWIND} s, so the estimator starts afresh",
    "Time jumped back by {seconds:.6g} s, so the estimate started afresh.",
    f"Unless a bag is looping, {_SET_THE_CLOCK}",
)
INVALID = _input(
    "invalid",
    f"A reading was NaN, infinite, past {limits.LARGEST_READING:.0e}, a lone spike, or a field or direction of zero",
    "skipped {count} samples that were NaN, infinite, absurdly large, a lone spike or a zero field or direction.",
    "Check its driver.",
)
UNAVAILABLE = _input(
    "unavailable",
    "The driver marked a reading as absent, a receiver has no fix, or a gyroscope has only ever sent zeros",
    "skipped {count} samples that were marked as no reading, by a covariance[0] of -1, or by a position with a status "
    "of no fix or unknown, or at latitude and longitude 0.",
    "Check its driver, and a receiver's view of the sky.",
)
NO_RATE = UNAVAILABLE.variant(
    "is left out, because its angular velocity is marked as absent or has only ever been zero.",
    "Name a topic that has one, or take it out of `gyroscopes`.",
)
MALFORMED = _input(
    "malformed",
    "Messages could not be decoded",
    "skipped {count} messages that could not be decoded.",
    "Check the topic's type.",
)
WRONG_TYPE = _input(
    "wrong_type",
    "The topic has a message type that this input cannot use",
    "its messages are {found}, which cannot be used.",
    "Name a topic of {usable}.",
)
CLIPPED = _input(
    "clipped",
    "Raw readings reached the sensor's `range`",
    "{count} samples were clipped at its `range`.",
    "Raise the sensor's range, or soften its mount.",
)
FROZEN = _input(
    "frozen",
    f"A sensor has repeated one value for {limits.FREEZE:g} times as long as it usually does, and is left out",
    "is frozen on one value and is left out ({count} samples).",
    "Restart it, and check its wiring.",
)
FIELD_AXIS = _input(
    "field_axis",
    "One axis of a magnetometer keeps its value while the others show noise",
    "its {axis} axis clips or is stuck, and the field is left out while it does ({count} samples).",
    "Raise the sensor's range, move it away from magnets, or replace it.",
)
FIELD_UNIT = _input(
    "unit",
    "An accelerometer reads in g, which is an error, or a field is not in tesla, which does no harm",
    "the field reads {length:.3g}, so its unit seems to be {unit}, not tesla. Attitude is not affected.",
    "Scale it in the driver.",
)
IN_G = FIELD_UNIT.variant(
    "reads {length:.2f} where gravity is 9.81, so its unit seems to be g, not m/s².",
    "Multiply by 9.80665 in the driver, or set {sensor}.matrix: {matrix}.",
    is_error=True,
)
NO_GRAVITY = _input(
    "no_gravity",
    f"An accelerometer has read under {limits.WEIGHT[0]} g for longer than a fall lasts: {limits.LONG_FALL:g} s at the "
    f"start, and up to {limits.LONG_FALL + limits.LONGEST_FALL:g} s later",
    "gravity seems to be removed from its readings, or their scale is wrong: it reads only {length:.2g} m/s².",
    "Use the driver's raw topic. In orbit, set `vehicle: spacecraft`.",
    is_error=True,
)
DISAGREES = _input(
    "disagrees",
    "No motion of a rigid body explains an accelerometer's mean reading beside the others'",
    "disagrees with the other accelerometers by {apart:.1f} m/s², as from a flipped axis or a wrong {sensor}.rpy.",
    "Correct the mounting, or run `gyroless calibrate`.",
    is_error=True,
)
ALL_DISAGREE = DISAGREES.variant(
    "The accelerometers disagree in a way that no motion explains, as from a flipped axis or a wrong rpy or position.",
    "Check that each reads +9.81 upward at rest, or run `gyroless calibrate`.",
)
TOO_CLOSE = _input(
    "poor_layout",
    "The accelerometers are within about 2 cm of each other or of one line, or for `observer` of one plane",
    "The layout is too small: the accelerometers are at most {millimetres:.3g} mm apart, so an error of 1 m/s² in one "
    "passes for {gain:.0f} rad/s², and the estimate may be far off.",
    "Check that the positions are in metres, and spread the sensors over 5 cm or more each way.",
)
TOO_NARROW = TOO_CLOSE.variant(
    "The layout is nearly a line, so the accelerometers can hardly feel a turn about {axes}: an error of 1 m/s² in one "
    "passes for {gain:.0f} rad/s², and the estimate may be far off.",
    "Move a sensor 5 cm or more from that line.",
)
TOO_FLAT = TOO_CLOSE.variant(
    "The layout is nearly flat, so the observer can hardly feel a turn about {axes}: an error of 1 m/s² in one "
    "accelerometer passes for {gain:.0f} rad/s², and the estimate may be far off.",
    "Move a sensor further from that plane, or set `estimator: kalman`.",
)
PARALLEL_REFERENCES = _input(
    "parallel_references",
    f"All reference directions are within {math.degrees(limits.PARALLEL):g}° of one line",
    "The references of {names} are nearly parallel, {degrees:.1f}° apart, so the turn about them is poorly known.",
    "Check each `reference`, or add a direction.",
)
