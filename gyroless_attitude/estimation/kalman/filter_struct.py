"""All that the filter holds, part by part, and why its compiled loop may hand back to Python."""

from ...base.arrays import Floats
from ...base.compiled import inline, kernel
from ...base.structs import floats, nested
from ...config import MAX_ACCELEROMETERS, MAX_DIRECTIONS
from ...data.estimates import POSE_COLUMNS
from ...geometry.quaternions import IDENTITY, Quaternion
from ...geometry.vectors import Vector
from ...sensing.channels import DIRECTION, POSITION, VELOCITY
from .aid import IN_USE, Aid, is_direction
from .beliefs import Beliefs
from .measurements.magnetic_field import Magnetics
from .noise import Noise
from .readout import Geometry, Readout
from .recovery.aliasing import Tumble
from .recovery.gyroscope_checks import Gyroscopes
from .state import Estimate
from .trail import Trail
from .tuning import Tuning
from .update import Outcome, Rows, correct, weigh
from .vehicles.any_body import Movement
from .vehicles.multirotor import Rotors
from .window import Window

VEHICLES = ("any", "multirotor", "fixed_wing", "spacecraft")
ANY, MULTIROTOR, FIXED_WING, SPACECRAFT = range(4)
SLOTS = DIRECTION + MAX_DIRECTIONS
RUNNING, START, NEW_SENSORS, ANCHOR, LOST, ATTEND = range(6)  # why the loop has stopped
REVIEW, SEARCH, TILTED, TRIAL, GYROSCOPES, SETTLED = 1, 2, 4, 8, 16, 32  # the bits of `needs`

_SWAY_RATE = 1.5  # 1/s: the speed's variance over the level of its movement about the cruise


class Watch:
    """What recovery/supervision.py keeps. Times are in s."""

    age: float  # since the motion was last started
    guess_time: float  # left, in which the rate that it was started with is no more than a guess
    quick_force: Vector  # in the world, through one low-pass
    force: Vector  # and through a second
    tilted_time: float
    blind_time: float
    since_blind: float
    null_cost: float  # of one null row, in the last few windows
    usual_null_cost: float  # and in the last few seconds
    total_null_cost: float  # of all, up to the last window
    discord_time: float  # for which they have cost more than usual
    next_trial: float  # the value of that at which the accelerometers are tried
    surplus: float  # m/s: the integral of how much longer than gravity the specific force is
    corrected: float  # rad², the sum of the squared corrections to the attitude
    is_settled: bool  # the first, large corrections are over
    first_level: float  # (m/s)² · s of movement about the cruise, if the start was not calm
    tilt_variance: float  # rad², low-passed
    is_aligned: bool  # the estimate is ready to be used
    is_heading_adrift: bool  # only fixes hold it, and they have not lately borne it out
    since_review: float
    since_search: float
    search_interval: float


class Published:
    """What publishing.py keeps."""

    world_from_enu: Quaternion
    world_from_coast: Quaternion
    last_attitude: Quaternion = IDENTITY
    lag: Floats = floats(3)  # s, of the low-pass on each axis
    theta_power: Floats = floats(3)  # (rad/s²)²
    last_rate: Vector
    blend: Vector  # rad, world frame: what is left of the turn from a filter that has taken over to the one before
    row: Floats = floats(POSE_COLUMNS)


class Filter:
    # Parameters.
    tuning: Tuning = nested(Tuning)
    geometry: Geometry = nested(Geometry)
    vehicle: int
    slots: int  # of a frame's aids, which are the filter's
    is_raw: bool  # the output is the state as predicted, which is what the smoother corrects
    gravity: float  # m/s², as the accelerometers feel it

    # The estimate, and what has been learnt of the noise.
    estimate: Estimate = nested(Estimate)
    has_heading: bool
    offsets: Floats = floats(MAX_ACCELEROMETERS, 3)  # each sensor's bias outside the four modes
    excluded: int  # a bit for each accelerometer that has been found at fault
    noise: Noise = nested(Noise)
    beliefs: Beliefs = nested(Beliefs)
    magnetics: Magnetics = nested(Magnetics)
    movement: Movement = nested(Movement)
    rotors: Rotors = nested(Rotors)

    # The samples, and what became of each measurement.
    window: Window = nested(Window)
    trail: Trail = nested(Trail)
    aids: list[Aid] = nested(Aid, SLOTS)
    gyroscopes: Gyroscopes = nested(Gyroscopes)
    centripetal: Outcome = nested(Outcome)
    assumption: Outcome = nested(Outcome)
    tumble: Tumble = nested(Tumble)
    watch: Watch = nested(Watch)

    # Scratch.
    readout: Readout = nested(Readout)
    rows: Rows = nested(Rows)
    published: Published = nested(Published)

    # Where the loop stands.
    stamp: int
    frames: int  # done so far
    windows: int  # opened so far
    needs: int  # what supervision.py wants of recovery/director.py
    wake_at: int  # the count of frames at which that wants to look in anyway
    is_started: bool
    is_open: bool  # the window is
    is_taken: bool  # the present frame is in it, and only its row is left to write


@inline
def has_fixes(kalman: Filter) -> bool:
    return kalman.aids[VELOCITY].status == IN_USE or kalman.aids[POSITION].status == IN_USE


@inline
def knows_heading(kalman: Filter) -> bool:
    """Whether the heading that the filter has can be relied on: a direction holds it, or fixes bear it out."""
    is_held = not kalman.watch.is_heading_adrift
    for slot in range(kalman.slots):
        is_held |= is_direction(slot) and kalman.aids[slot].status == IN_USE
    return kalman.has_heading and is_held


@inline
def start_variance(kalman: Filter) -> float:
    """In rad² on each level axis. Unless the speed is measured, that at a rough start looks like a tilt for a while."""
    is_measured = has_fixes(kalman) or kalman.vehicle == MULTIROTOR
    return (
        0.0
        if is_measured or not kalman.watch.first_level
        else _SWAY_RATE * kalman.watch.first_level / (kalman.gravity * max(kalman.watch.age, 1.0)) ** 2
    )


@kernel
def apply(kalman: Filter, outcome: Outcome, tape: Floats) -> None:
    """Weigh and apply the measurement in `rows`."""
    weigh(kalman.estimate, kalman.rows, outcome, kalman.tuning.gate)
    correct(kalman.estimate, kalman.rows, outcome, tape)
