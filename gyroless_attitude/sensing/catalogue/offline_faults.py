"""What `inspect` and `calibrate` find in a whole recording."""

import math
from functools import partial

from .. import limits
from .fault import Fault

_offline = partial(Fault, "inspect")

INCOMPLETE = _offline("incomplete", "The recording lacks an input, is too short, or holds several arrays", "{note}", "")
EMPTY = INCOMPLETE.variant("The recording holds no messages.", "Check that the drivers were publishing.")
TOO_SHORT = INCOMPLETE.variant("It is too short to judge the sensors by.", "Record ten seconds or more.")
SEVERAL_ARRAYS = INCOMPLETE.variant("It holds several arrays: {names}.", "Choose one with --namespace.")
NO_MAGNETOMETER = INCOMPLETE.variant(
    "It has no magnetometer, so heading will drift.", "Record one, or set use_mag: false."
)
FEW_TOPICS = INCOMPLETE.variant(
    "It has {count}. kalman needs three or more that are not in a line, and the observer four not in one plane.",
    "Record one sensor_msgs/Imu topic for each.",
)
FEW_COLUMNS = FEW_TOPICS.variant(
    FEW_TOPICS.cause, "Name their columns imu0_x, imu0_y and so on, or list their names in a parameter file."
)
JITTER = _offline(
    "jitter",
    f"An accelerometer's stamps stand still, or jitter by {limits.JITTER:.0%} of the period",
    "its stamps jitter by {share:.0%} of the period.",
    "Stamp each sample when taken, or set `constant_dt` to the period{period}.",
)
UNSTAMPED = JITTER.variant("its stamps are zero, or hardly advance.")
SLOW = _offline(
    "slow",
    f"An accelerometer runs at under {limits.SLOWEST_RATE:g} Hz",
    "runs at only {rate:.3g} Hz.",
    "Use 100 Hz, or 1 kHz with rotors.",
)
LAG = _offline(
    "lag",
    f"In motion, an accelerometer's readings are over {1e3 * limits.LAG:g} ms out of step with the others'",
    "its readings are {milliseconds:.1f} ms {side} the others', which the estimators take for angular acceleration.",
    "Stamp samples when taken, and give all sensors one filter.",
)
HELD = _offline(
    "held",
    "Many of an accelerometer's messages repeat the last reading, or are all zeros",
    "repeats its last reading in {share:.0%} of its messages.",
    "Publish at the sensor's own rate and resolution.",
)
ZEROS = HELD.variant(
    "{share:.0%} of its messages are all zeros.", "Fill in linear_acceleration, and send nothing when a read fails."
)
NO_RANGE = _offline(
    "no_range",
    "An accelerometer or gyroscope clips at a level below its `range`",
    "clips in {samples}, which are believed until you set `range: {range}`.",
    "Set `range`, and raise the sensor's own.",
)
RATE_RANGE = NO_RANGE.variant("clips in {samples}, which `range: {range}` would tell at once.")
VIBRATION = _offline(
    "vibration",
    f"Readings jump by over {limits.VIBRATION[0]} m/s² from sample to sample, or by over {limits.VIBRATION[1]:g} m/s² "
    f"at rates above {limits.FOLLOWS_ROTORS:g} Hz",
    "jumps by {size:.1f} m/s² from sample to sample, which is vibration or motion too fast for the rate.",
    "Sample faster, filter in the sensors, or soften the array's mount.",
)
NOISY = _offline(
    "noisy",
    f"At rest, an accelerometer has over {limits.NOISIER:g} times the others' noise",
    "is {times:.0f} times as noisy as the others at rest.",
    "Check its range, filter, supply and mount.",
)
MOUNTING = _offline(
    "mounting",
    f"An accelerometer has a mirrored axis, or is turned by over {math.degrees(limits.TURNED):.0f}° from its `rpy`",
    "agrees with the others only with rpy: [{rpy}].",
    "Correct its `rpy`, or run `gyroless calibrate`.",
)
MIRRORED = MOUNTING.variant("has a mirrored axis.", "Correct its `matrix`, or run `gyroless calibrate`.")
TILTED = MOUNTING.variant("feels gravity {degrees:.0f}° from where {other} does{hint}.")
TF_MISMATCH = _offline(
    "tf",
    f"The parameter file puts a sensor over {limits.TF_DISTANCE * 1000:g} mm or {limits.TF_ANGLE:g}° from where "
    "`/tf_static` does",
    "disagrees with /tf_static, in {body}: {differences}.",
    "Correct the parameter file, or else the URDF.",
)
TF_BODY = TF_MISMATCH.variant(
    "The file disagrees with /tf_static as a whole: its body frame lies at {position}, with rpy {rpy}, in {body}.",
    remedy="Set `frame_id` to the frame that its positions are in, or take them from TF.",
)
UNCALIBRATED = _offline(
    "uncalibrated",
    f"The accelerometers disagree by over {limits.UNCALIBRATED} m/s² at rest, or the field's strength varies by over "
    f"{limits.UNEVEN_FIELD:.0%}",
    "The accelerometers disagree by {size:.2f} m/s² at rest.",
    "Record still poses and tumbling, and run 'gyroless calibrate'.",
)
WRONG_GRAVITY = UNCALIBRATED.variant("Gravity reads {size:.2f} m/s² wrong at rest.")
TOO_HEAVY = UNCALIBRATED.variant(
    "reads a steady {length}, where gravity is 9.81 m/s². Unless it was spinning, its scale is wrong."
)
UNEVEN_FIELD = UNCALIBRATED.variant(
    "the field's strength varies from {low:.0%} to {high:.0%} of its usual value, as near iron and currents."
)
UNEXPLAINED = _offline(
    "layout",
    "The given positions do not explain the motion, or are a poor choice for the estimator",
    "In motion, this layout leaves {share:.0%} of the differences between the sensors unexplained.",
    "Check each position, rpy and topic, and that nothing is loose.",
)
NEARLY_FLAT = UNEXPLAINED.variant(
    "The layout is nearly flat: θ is {times:.0f} times worse about {axes} than about its best axis.",
    "Set estimator: kalman, which takes flat arrays.",
)
NEARLY_A_LINE = UNEXPLAINED.variant(
    NEARLY_FLAT.cause.replace("flat", "a line"), "Move a sensor further from that line."
)
SMALL_ARRAY = UNEXPLAINED.variant(
    "With k3: 0 the observer does not learn biases, and this layout passes {times:.2g} times as much of them into θ as "
    "the paper's.",
    "On real sensors, leave out k1, k2 and k3, or set estimator: kalman.",
)
