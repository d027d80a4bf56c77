"""The changes that a hypothesis can make to a filter. An edit is plain data, and one kernel makes them all."""

from typing import NamedTuple

from ....base.arrays import Floats
from ....base.compiled import inline, kernel
from ....geometry.axes import mask_of, max_each, times_each
from ....geometry.quaternions import exp, inverse
from ....geometry.vectors import ONES, UP, ZERO, Vector
from ....sensing.channels import FIELD
from ..aid import IN_USE, LEFT_OUT, WAITING
from ..filter_struct import ACCELEROMETERS, AIDS, GYROSCOPES, MAGNETOMETERS, Filter
from ..state import GYRO_BIAS, VELOCITY, rate_variance, world_from_body
from .anchoring import distrust, take_heading
from .likeness import forget_likeness
from .resets import ANY_RATE, forget, forget_field, forget_sensors, loosen, start_motion

EXCLUDE, ADMIT, LOOSEN, FORGET, RESEED, REALIGN, TURN, SHIFT, RELEARN, EXCUSE, RELAX, RESPIN, DISTURB = range(1, 14)


class Edit(NamedTuple):
    """What each kind reads of it is said where `suspicions.py` makes one."""

    kind: int
    which: int = 0  # a group of sensors, an aid's slot, or the first state
    bits: int = 0  # the members of that group, or the number of states
    size: float = 0.0
    seconds: float = 0.0
    up: Vector = ZERO
    rate: Vector = ZERO


def exclude(group: int, bits: int) -> Edit:
    return Edit(EXCLUDE, group, bits)


def admit(group: int, bits: int) -> Edit:
    return Edit(ADMIT, group, bits)


def let_walk(first: int, count: int, walk: float, seconds: float) -> Edit:
    """Let states walk by so much for each √s, fading over `seconds`."""
    return Edit(LOOSEN, first, count, walk, seconds)


def reseed(up: Vector = ZERO, rate: Vector = ZERO, stddev: float = ANY_RATE) -> Edit:
    """Start the motion anew from a vertical in the body frame, or else from the filter's own, and from a rate."""
    return Edit(RESEED, size=stddev, up=up, rate=rate)


@kernel
def make_edit(kalman: Filter, tape: Floats) -> None:
    """Make the edit that Python has put in the filter. It must stand between two windows."""
    edit, estimate = kalman.edit, kalman.estimate
    kind, edit.kind, kalman.is_open = edit.kind, 0, False
    if kind in (EXCLUDE, ADMIT):
        _set_standing(kalman, edit.which, edit.bits, kind == EXCLUDE, tape)
    elif kind == LOOSEN:
        for state in range(edit.which, edit.which + edit.bits):
            estimate.extra_walk[state], estimate.extra_time[state] = edit.size**2, edit.seconds
        kalman.novelty.time = 0.0
    elif kind == RELAX:  # the assumptions, for a turn of `size` rad/s
        for axis in range(3):
            kalman.movement.turn_level[axis] += edit.size**2 * kalman.tuning.turn_time
        kalman.movement.speed_level += edit.size**2 * (not kalman.gravity)
    elif kind == RESPIN:  # whenever the array is blind in the next `seconds`, that leaves it at `rate`
        kalman.tumble.blow_rate, kalman.tumble.blow_stddev, kalman.tumble.blow_for = edit.rate, edit.size, edit.seconds
    elif kind == FORGET:
        forget_sensors(kalman, tape)
    elif kind == RESEED:
        own_up = inverse(world_from_body(estimate)) @ UP
        start_motion(kalman, own_up if edit.up == ZERO else edit.up, edit.rate, edit.size, tape)
    elif kind == REALIGN:  # with the vertical turned by `up`, and moving about the cruise at the level `size`
        forget_field(kalman, tape)
        rate, stddev = (ZERO, ANY_RATE) if kalman.watch.is_guessed else (estimate.rate, rate_variance(estimate) ** 0.5)
        start_motion(kalman, inverse(world_from_body(estimate)) @ exp(edit.up) @ UP, rate, stddev, tape)
        kalman.movement.speed_level = kalman.watch.first_level = edit.size
        kalman.watch.is_realigned = True
        loosen(estimate, VELOCITY, 3, (edit.size / kalman.tuning.memory) ** 0.5)
    elif kind == TURN:  # by `size` rad about the vertical
        take_heading(kalman, edit.size, tape)
        kalman.watch.is_heading_adrift = True  # the fixes have yet to bear it out
    elif kind == SHIFT:  # a fix is `seconds` late
        kalman.aids[edit.which].clock_offset = edit.seconds
        distrust(kalman, edit.which, WAITING, tape)
        forget_likeness(kalman.aids[edit.which].likeness)
    elif kind == DISTURB:  # the field, by a share `size`
        kalman.magnetics.disturbance = max(kalman.magnetics.disturbance, edit.size**2)
    elif kind == RELEARN:
        _relearn_field(kalman, tape)
    elif kind == EXCUSE:  # the array is `size` times noisier than it seems, about some axes of a gyroscope
        record = kalman.gyroscopes.records[edit.which]
        record.leeway = max_each(record.leeway, edit.size * mask_of(edit.bits))


@inline
def _relearn_field(kalman: Filter, tape: Floats) -> None:
    aid = kalman.aids[FIELD]
    forget_field(kalman, tape)
    aid.status, kalman.magnetics.scale = WAITING if aid.status == IN_USE else aid.status, 0.0
    kalman.magnetics.disturbance = 0.0


@inline
def _set_standing(kalman: Filter, group: int, bits: int, is_out: bool, tape: Floats) -> None:
    kalman.left_out[group] = kalman.left_out[group] | bits if is_out else kalman.left_out[group] & ~bits
    if group == MAGNETOMETERS:  # their mean has another iron now
        _relearn_field(kalman, tape)
    for slot in range(kalman.slots * (group == AIDS)):
        aid = kalman.aids[slot]
        if bits >> slot & 1 and (is_out or aid.status == LEFT_OUT):
            aid.status = LEFT_OUT if is_out else WAITING
    for index in range(kalman.gyroscopes.count * (group == GYROSCOPES)):
        record, axes = kalman.gyroscopes.records[index], mask_of(bits >> 3 * index)
        record.left_out = mask_of(kalman.left_out[group] >> 3 * index)
        record.evidence = times_each(record.evidence, ONES - axes)
        if is_out and axes != ZERO:
            forget_likeness(record.likeness)
        if is_out and axes == ONES and index == kalman.gyroscopes.in_use:
            forget(kalman, GYRO_BIAS, 12, 0.0, tape)
    kalman.noise.last_duration *= group != ACCELEROMETERS
