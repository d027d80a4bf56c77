"""All that the filter holds, part by part, and why its compiled loop may hand back to Python."""

from ...base.arrays import Floats, Ints
from ...base.compiled import inline, kernel
from ...base.structs import floats, ints, nested
from ...config import MAX_ACCELEROMETERS, MAX_DIRECTIONS
from ...data.estimates import POSE_COLUMNS
from ...geometry.quaternions import IDENTITY, Quaternion
from ...geometry.vectors import Vector
from ...sensing.channels import DIRECTION, POSITION, VELOCITY
from .aid import IN_USE, OUTAGE, Aid, is_direction
from .beliefs import Beliefs
from .measurements.compasses import Compasses
from .measurements.magnetic_field import Magnetics
from .noise import Noise
from .novelty import Novelty
from .readout import Geometry, Readout
from .recovery.gyroscope_checks import Gyroscopes
from .recovery.ledger import Ledger, per_window
from .recovery.spin import Tumble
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
RUNNING, START, NEW_SENSORS, TICK = range(4)  # why the loop has stopped
ACCELEROMETERS, MAGNETOMETERS, AIDS, GYROSCOPES = range(4)  # the groups of sensors that can be left out
_SYMPTOMS = 16  # at most
_FIRST_SWAY = 5.0  # m/s, until the fixes show it

_SWAY_RATE = 1.5  # 1/s: the speed's variance over the level of its movement about the cruise


class Given:
    """What the parameters say of the sensors."""

    sensors: int
    bias_size: float  # m/s²
    accel_noise: float  # m/s²; zero if it is to be learnt
    field: Vector  # its direction; zero if the dip is to be measured
    has_receiver: bool
    antenna: Vector  # m, body frame
    delay: Floats = floats(2)  # s, of the velocity and of the position
    learns_delay: Floats = floats(2)


class Order:
    """An `Edit` of recovery/edits.py that is yet to be made."""

    kind: int
    which: int
    bits: int
    size: float
    seconds: float
    up: Vector
    rate: Vector


class Watch:
    """What recovery/symptoms.py keeps. Times are in s."""

    age: float  # since the motion was last started
    start_tick: int  # the first after that
    is_realigned: bool  # that start was a second one, from the first one's mean force
    is_guessed: bool  # the rate that it was started with
    quick_force: Vector  # in the world, through one low-pass
    force: Vector  # and through a second
    tilted_time: float
    assumed_time: float  # for which "no turn" has known more of the rate than the sensors have
    usually_assumed: float  # (rad/s)², `Movement.assumed` over the last few seconds
    blind_time: float
    since_blind: float = OUTAGE
    null_cost: float  # of one null row, in the last few windows
    usual_null_cost: float  # and in the last few seconds
    surplus: float  # m/s: the integral of how much longer than gravity the specific force is
    corrected: float  # rad², the sum of the squared corrections to the attitude
    is_settled: bool  # the first, large corrections are over
    first_level: float  # (m/s)² · s of movement about the cruise, if the start was not calm
    tilt_variance: float  # rad², low-passed
    is_aligned: bool  # the start is over
    heading_fit: float  # how alike the fixes and the prediction have lately moved
    is_heading_adrift: bool  # only fixes hold it, and they have not lately borne it out
    lasted: Floats = floats(_SYMPTOMS)  # the time with each symptom, less that without
    due_after: Floats = floats(_SYMPTOMS)


class Blanks:
    """These parts as they are before anything is learnt."""

    noise: Noise = nested(Noise)
    beliefs: Beliefs = nested(Beliefs)
    movement: Movement = nested(Movement)
    watch: Watch = nested(Watch)


class Published:
    """What publishing.py keeps."""

    world_from_enu: Quaternion
    world_from_coast: Quaternion
    last_attitude: Quaternion = IDENTITY
    lag: Floats = floats(3)  # s, of the low-pass on each axis
    theta_power: Floats = floats(3)  # (rad/s²)²
    last_rate: Vector
    has_row: bool  # one has been published
    is_ready: bool  # as far as the last window shows
    blend: Vector  # rad, world frame: what is left of the turn from a filter that has taken over to the one before
    is_stale: bool  # it is another filter's
    row: Floats = floats(POSE_COLUMNS)


class Filter:
    # Parameters.
    tuning: Tuning = nested(Tuning)
    given: Given = nested(Given)
    blanks: Blanks = nested(Blanks)
    geometry: Geometry = nested(Geometry)
    vehicle: int
    slots: int  # of a frame's aids, which are the filter's
    is_raw: bool  # the output is the state as predicted, which is what the smoother corrects
    gravity: float  # m/s², as the accelerometers feel it

    # The estimate, and what has been learnt of the noise.
    estimate: Estimate = nested(Estimate)
    has_heading: bool
    offsets: Floats = floats(MAX_ACCELEROMETERS, 3)  # each sensor's bias outside the four modes
    left_out: Ints = ints(4)  # by verdicts: for each group, a bit for each sensor, or for each axis of a gyroscope
    noise: Noise = nested(Noise)
    beliefs: Beliefs = nested(Beliefs)
    novelty: Novelty = nested(Novelty)
    magnetics: Magnetics = nested(Magnetics)
    movement: Movement = nested(Movement)
    rotors: Rotors = nested(Rotors)

    # The samples, and what became of each measurement.
    window: Window = nested(Window)
    trail: Trail = nested(Trail)
    aids: list[Aid] = nested(Aid, SLOTS)
    gyroscopes: Gyroscopes = nested(Gyroscopes)
    compasses: Compasses = nested(Compasses)
    centripetal: Outcome = nested(Outcome)
    assumption: Outcome = nested(Outcome)
    tumble: Tumble = nested(Tumble)
    watch: Watch = nested(Watch)
    ledger: Ledger = nested(Ledger)
    null_cost: float  # of one null row, in the last window that had any
    restarts: int  # after diverging

    # For Python: a bit for each symptom that is due, and for each aid that is left out, moves oddly or fails its test.
    due: int
    absent: int
    unlike: int
    failing: int
    edit: Order = nested(Order)

    # Scratch.
    readout: Readout = nested(Readout)
    rows: Rows = nested(Rows)
    published: Published = nested(Published)

    # Where the loop stands.
    stamp: int
    frames: int  # done so far
    windows: int  # opened so far
    ticks: int  # so far. A tick ends a window in every rival alike, each `tuning.window` of the frames' time
    since_tick: float  # s
    work: float  # done so far, counted in windows
    is_started: bool
    is_clipping: bool  # some accelerometer is heard but unusable
    is_open: bool  # the window is
    is_taken: bool  # the present frame is in it, and only its row is left to write


@inline
def has_fixes(kalman: Filter) -> bool:
    return kalman.aids[VELOCITY].status == IN_USE or kalman.aids[POSITION].status == IN_USE


@inline
def holders(kalman: Filter) -> int:
    """How many directions are in use."""
    count = 0
    for slot in range(kalman.slots):
        count += is_direction(slot) and kalman.aids[slot].status == IN_USE
    return count


@inline
def knows_heading(kalman: Filter) -> bool:
    """Whether the heading that the filter has can be relied on: a direction holds it, or fixes bear it out."""
    return kalman.has_heading and (holders(kalman) > 0 or not kalman.watch.is_heading_adrift)


@inline
def fix_speed_variance(kalman: Filter) -> float:
    """In (m/s)², the recent variance of the level velocity that the fixes show."""
    aid = kalman.aids[VELOCITY if kalman.aids[VELOCITY].status == IN_USE else POSITION]
    return (
        aid.track.speed_variance
        if kalman.watch.age > kalman.tuning.memory * 2 and aid.track.speed_variance
        else _FIRST_SWAY**2
    )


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
def apply(kalman: Filter, outcome: Outcome, tape: Floats) -> float:
    """Weigh and apply the measurement in `rows`, which is a mean over the window. Return its cost `per_window`."""
    weigh(kalman.estimate, kalman.rows, outcome, kalman.tuning.gate)
    correct(kalman.estimate, kalman.rows, outcome, tape)
    return per_window(outcome.cost, outcome.rows, kalman.window.duration / kalman.tuning.window)
