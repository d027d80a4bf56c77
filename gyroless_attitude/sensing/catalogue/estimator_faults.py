"""What the estimators find wrong, with themselves and with their aids."""

import math
from functools import partial

from .. import limits
from .fault import Fault

_estimator = partial(Fault, "estimator")
_aid = partial(Fault, "aids")

TOO_FEW_SENSORS = _estimator(
    "too_few_sensors",
    "`kalman` lacks three accelerometers off one line",
    "Fewer than three accelerometers off one line are usable, so rotation is followed from the directions alone.",
    "Restore the sensors, or raise their range if they clip.",
    is_error=True,
)
ALIGNING = _estimator(
    "aligning",
    "`kalman` has started, and is not ready yet",
    "The filter is still aligning, so its estimate cannot be used yet.",
    "Wait until this ends before flying on it.",
)
HEADING_UNKNOWN = _estimator(
    "heading_unknown",
    "Nothing has shown the heading",
    "The heading is unknown, as its variance shows. Tilt and rate can be used.",
    "Use a magnetometer, or with a receiver, speed up and turn briskly.",
)
ACCELEROMETER_REJECTED = _estimator(
    "accelerometer_rejected",
    "One accelerometer disagrees, and is left out",
    "disagrees with the other accelerometers and is left out. It will be taken back when it agrees.",
    "Check its mount, range and wiring.",
)
REACQUIRED = _estimator(
    "reacquired",
    "`kalman` had to start anew",
    "The filter disagreed with its sensors and found the motion anew.",
    "If this recurs, check each position, rpy and range, and calibrate.",
)
BIASES_MOVED = _estimator(
    "biases_moved",
    "The accelerometers' biases stepped, or moved quickly",
    "The accelerometers' biases have moved, as at a knock or in cold air. They have been learnt anew.",
    "If this recurs, stiffen the mount and shield the sensors from draughts.",
)
MAGNETIC_DISTURBANCE = _estimator(
    "magnetic_disturbance",
    "The field is not what the filter expects",
    "The magnetic field is disturbed, so heading is less certain.",
    "If this lasts, move the magnetometer from iron and currents, and calibrate.",
)
HARD_IRON = _estimator(
    "hard_iron",
    "The magnetometer has a large offset",
    "The magnetometer has an offset of about {share:.0%} of the field, which spoils heading and tilt until the filter "
    "has learnt it.",
    "Run `gyroless calibrate` with it mounted on the vehicle.",
)
WEAK_HEADING = _estimator(
    "weak_heading",
    f"The field is within {math.degrees(limits.PARALLEL):g}° of vertical",
    "Heading is weak: the magnetic field is only {degrees:.1f}° from vertical. Tilt is not affected.",
    "Near a magnetic pole, take heading from another source; elsewhere, calibrate.",
)

# Each takes the aid's name, and a `detail` of whole sentences, which may be empty.
AID_REJECTED = _aid(
    "aid_rejected",
    "An aid disagrees, and is left out",
    "disagrees with the estimate and is left out. It will be taken back when it agrees. {detail}",
    "If this lasts, check its driver and mounting.",
)
AID_FRAME = _aid(
    "aid_frame",
    "An aid fits in another frame or order of axes, and is left out",
    "its axes seem to be in another frame or order. {detail}",
    "Convert it in the driver, or set what fits.",
)
AID_STUCK = _aid(
    "aid_stuck",
    "A velocity or position repeats one value in a manoeuvre, and is left out",
    "repeats one value or sends zeros while the vehicle manoeuvres, and is left out until it follows again. {detail}",
    "Check the receiver's fix and its driver.",
)
AID_CLOCK = _aid(
    "aid_clock",
    "Fixes are stamped by another clock",
    "its clock is off: its stamps are {offset} {side} the motion that it reports. {detail}",
    "Stamp fixes with the computer's clock, or set that from the receiver.",
)
AID_DELAY = _aid(
    "aid_delay",
    "The fixes are older than their stamps",
    "its fixes are {seconds:.2f} s older than their stamps, which has been learnt. {detail}",
    "Set `{sensor}_delay` to use that from the start.",
)
AID_JUMP = _aid(
    "aid_jump",
    "The position jumped",
    "jumped or has a new origin, and was taken anew. {detail}",
    "If this recurs, check the receiver or the tracker.",
)
