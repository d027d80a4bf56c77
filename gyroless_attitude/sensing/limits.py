"""The threshold of each fault, for the node, `replay`, `inspect` and `calibrate` alike."""

import math

from ..geometry.frames import GRAVITY

# Delivery
SILENCE = 0.5  # s
LONG_SILENCE = 2.5  # s; for an input that is slow by nature, or whose rate is not known yet
SILENT_PERIODS = 5
LOSS = 0.005  # share of the samples, lost or late
SLOWEST_RATE = 45.0  # Hz
STALE = 0.3  # s; an older field or rate is not used

# Stamps
GAP = 0.25  # s; nothing is integrated across more, unless samples are always that far apart
OTHER_CLOCK = 1.0  # s; stamps further apart are on different timelines
RECEIVER_CLOCK = 1.5  # s; the same for a velocity or position, which is late besides, and often has its own clock
REWIND = 0.1  # s; a smaller step back is a repeated or misplaced sample
ARRIVAL_OFFSET = 0.05  # s; the least that the order of arrival shows, whatever `max_wait` is
STAMP_OFFSET = 0.004  # s, as the motion shows it; sensors that run freely differ by 2 or 3 ms
LAG = 0.001  # s, as a fit to a whole tumble shows it
JITTER = 0.2  # of the period

# Values
LARGEST_READING = 1e7  # past any sensor in any unit, yet far from overflowing when squared
LEAST_RANGE = 1.5 * GRAVITY  # m/s²; no accelerometer clips at less
SPIKE = 5 * GRAVITY  # m/s² from one sample to the next, in one accelerometer
SPIKE_RATIO = 10.0  # times the change in any other; a real shock reaches them all
LARGEST_LEAP = 200 * GRAVITY  # m/s² from one sample to the next, in any number of them
FIELD_SPIKE = 100.0  # times the last reading of a magnetometer, whatever its unit
FREEZE = 20.0  # times the sensor's usual run of equal readings
HELD = 0.45  # repeats for each new reading
WEIGHT = (0.75, 1.3)  # times gravity: what an accelerometer reads at rest. Motion only adds to its mean square
LOADED = 3.0  # times gravity: the most that it keeps reading in motion
LONG_FALL = 3.0  # s of weak readings that are no fall, from the start
LONGEST_FALL = 10.0  # s more, once gravity has been felt for as long
# A field's unit, and the length from which it is taken for the next one.
FIELD_UNITS = (("?", 5e-6), ("T", 1e-2), ("gauss", 5.0), ("µT", 200.0), ("mG", 5e3), ("nT", 5e5))
VIBRATION = (0.8, 3.0)  # m/s² from sample to sample, below FOLLOWS_ROTORS and above it
FOLLOWS_ROTORS = 450.0  # Hz

# Sensors side by side
MISFIT = 1.6  # m/s² that no motion explains; above what uncalibrated biases leave
TURNED = math.radians(15)  # a smaller turn is misalignment, and belongs in the matrix
NOISIER = 4.0  # times the other accelerometers
UNCALIBRATED = 0.12  # m/s² per axis; kalman learns smaller biases by itself
UNEVEN_FIELD = 0.06  # RMS, of its strength
HARD_IRON = 0.15  # of its strength
FIX_DELAY = 0.05  # s; a shorter one is not worth giving
PARALLEL = math.radians(10)  # between references; the turn about them is then six times worse than the others

# Layouts
LOPSIDED = 8.0  # θ's error about the worst axis over that about the best
LAYOUT_GAIN = 60.0  # 1/m from the sensors' errors into θ about the worst axis; a corner of 15 mm has that
LOPSIDED_GAIN = 25.0  # 1/m; the same in a lopsided layout, which a little more width would mend
OBSERVER_GAIN = 3.0  # 1/m from biases into θ, for an observer that learns none; the paper's layout has 1

# A parameter file against /tf_static; beyond what a ruler or a calibration leaves
TF_DISTANCE, TF_ANTENNA = 0.003, 0.02  # m
TF_ANGLE = 3.0  # deg


def accelerometer_unit(length: float, is_at_rest: bool) -> str:
    """The unit in which a reading of this length is gravity, or "?"."""
    low, high = WEIGHT if is_at_rest else (WEIGHT[0], LOADED)
    return "m/s²" if low <= length / GRAVITY < high else "g" if low <= length < high else "?"


def field_unit(length: float) -> str:
    """The unit in which a reading of this length is the earth's field, or "?"."""
    return next((unit for unit, end in FIELD_UNITS if length < end), "?")
