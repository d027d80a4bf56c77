"""Why a sensor moves unlike the estimate: other axes, another frame, another scale, another clock, or a stuck value.

Each cause is a way to read the features of likeness.py, and its misfit follows from their moments.
"""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np

from ....base.arrays import Floats
from ....base.findings import Finding
from ....config import Config
from ....sensing import catalogue
from ....sensing.channels import FIELD, VELOCITY
from ..aid import LEFT_OUT, is_direction
from ..filter_struct import AIDS, GYROSCOPES, MAGNETOMETERS, Filter, holders
from ..state import VELOCITY_DELAY
from .likeness import FEATURES, IN_BODY, IN_BODY_DOWN, LAGS, MEASURED, PREDICTED, PRODUCTS, TURNING
from .symptoms import CLEAR_MOVE, CLEAR_TURN, SETTLING, UNLIKE

_CLEARLY = 3.0  # a cause is believed if so many times its misfit, plus `UNLIKE`, is still the less
_HANDICAP = 0.1  # added to the misfit of a free turn or shift, which can mimic other frames
_IRON_COST = 0.3  # of a misfit, for iron as strong as the field, which could stand for some orders of axes
_FARTHEST_AHEAD, _LONGEST_SHIFT = 0.15, 1.3  # s into the future for which a fix can be used, and that are searched
_WRONG_GAIN = 1.25  # past this factor a scale is wrong
AS_GIVEN, _TURNED, _SHIFTED, _STUCK = "as given", "turned about the vertical", "shifted in time", "stuck"


class Cause(NamedTuple):
    name: str
    finding: Finding
    bars: bool = True  # it holds until the samples show otherwise, so the sensor is not tried meanwhile
    delay: float | None = None  # s, with which the sensor can be used after all


def _features(first: int, matrix: Floats | None = None) -> Floats:
    """(3, FEATURES) picks three features, and multiplies them by a matrix."""
    return np.asarray(np.eye(3, FEATURES, first) if matrix is None else matrix @ np.eye(3, FEATURES, first))


def _order(turn: Floats) -> str:
    words = " ".join("+-"[int(row.sum() < 0)] + "xyz"[np.abs(row).argmax()] for row in turn)
    return AS_GIVEN if words == "+x +y +z" else words


_SIGNS, _AXES = itertools.product((1, -1), repeat=3), itertools.permutations(np.eye(3))
_TURNS = sorted((np.diag(signs) @ axes for signs, axes in itertools.product(_SIGNS, _AXES)), key=lambda M: -M.trace())
_ORDERS = {_order(turn): turn for turn in _TURNS}  # the 48 ways to take a sensor's axes for the body's
_MOUNTINGS = {name: turn for name, turn in _ORDERS.items() if np.linalg.det(turn) > 0}
_SWAPPED, _Z_DOWN = np.eye(3)[[1, 0, 2]], np.diag([1.0, 1.0, -1.0])
_FRAMES = {  # each takes a fix to east-north-up, if east-north-up is what the parameters say
    AS_GIVEN: _features(MEASURED),
    "with z reversed": _features(MEASURED, _Z_DOWN),
    "with x and y swapped and z reversed, as between NED and ENU": _features(MEASURED, _SWAPPED @ _Z_DOWN),
    "with x and y swapped": _features(MEASURED, _SWAPPED),
    "in the body frame": _features(IN_BODY),
    "in the body frame, forward-right-down": _features(IN_BODY_DOWN),
}
_FIXES, _PREDICTION = np.array(list(_FRAMES.values())), _features(PREDICTED)
_READINGS = np.array([_features(MEASURED, turn) for turn in _ORDERS.values()])
_CHANGES = np.array([_features(MEASURED, turn) for turn in _MOUNTINGS.values()])
_CROSS = np.moveaxis(np.cross(np.eye(3)[:, None], np.eye(3)), 2, 0)  # (a × b)ᵢ = _CROSS[i, j, k] aⱼ bₖ
_TURNINGS = np.array(  # (M m) × ω, from the products m ωᵀ
    [np.einsum("ijk,jl->ilk", _CROSS, M).reshape(3, 9) @ np.eye(9, FEATURES, PRODUCTS) for M in _MOUNTINGS.values()]
)


def find_cause(kalman: Filter, config: Config, group: int, index: int, held: Cause | None) -> Cause | None:
    """The cause that a sensor's recent samples show. One that is `held` stays until they clearly show another."""
    belief = held.name if held and held.bars else AS_GIVEN
    if group == GYROSCOPES:
        return _gyroscope(kalman, config.gyroscopes[index].name, index, belief, held)
    likeness = kalman.aids[index].likeness if group == AIDS else None
    if likeness is None or likeness.age < SETTLING * 2 / 3 or kalman.watch.age < SETTLING:
        return held
    if is_direction(index):
        return _direction(kalman, config, index, belief, held)
    return _fixes(kalman, index, belief, held)


def _moments(G: Floats, measured: Floats, predicted: Floats) -> tuple[Floats, Floats]:
    """For K ways to read the features, each (K, 3, FEATURES): the power on each axis (K, 3), and y xᵀ (K, 3, 3)."""
    y, x = measured @ G, predicted @ G
    return np.sum(y * measured + x * predicted, axis=-1), y @ predicted.swapaxes(-1, -2)


def _believed(misfits: dict[str, float], belief: str, is_moving: bool) -> str:
    """The best if it is clearly better than the one believed so far. The given one needs less proof."""
    best, held = min(misfits, key=misfits.__getitem__), misfits.get(belief, 2.0 * is_moving)
    if _CLEARLY * misfits[AS_GIVEN] + UNLIKE / 2 < held:
        return AS_GIVEN
    return best if _CLEARLY * misfits[best] + UNLIKE < held else belief


def _direction(kalman: Filter, config: Config, slot: int, belief: str, held: Cause | None) -> Cause | None:
    """Hard iron h adds ω × h to ṁ, so the best h is fitted to each order. An order's opposite fits alike."""
    G = kalman.aids[slot].likeness.moments
    power, product = _moments(G, _CHANGES, _TURNINGS)
    power = power.sum(axis=1)
    turning = G[TURNING:PRODUCTS, TURNING:PRODUCTS]
    pull = np.einsum("ijk,cjk->ci", _CROSS, (_CHANGES - _TURNINGS) @ G[:, TURNING:PRODUCTS])
    stiffness = (turning.trace() + _IRON_COST * (power[0] + CLEAR_TURN**2)) * np.eye(3) - turning
    left = power - 2 * np.einsum("cii->c", product) - np.sum(pull @ np.linalg.inv(stiffness) * pull, axis=1)
    left[1:] += (power < (2 * CLEAR_TURN) ** 2)[1:] * power[1:]  # another order has to explain something
    name = _believed(dict(zip(_MOUNTINGS, (left / (power + CLEAR_TURN**2)).tolist(), strict=True)), belief, False)
    if name in (AS_GIVEN, belief):
        return None if name == AS_GIVEN else held
    trusted = [one for i, one in enumerate(config.magnetometers) if not kalman.left_out[MAGNETOMETERS] >> i & 1]
    sensor = trusted[0] if slot == FIELD else config.directions[slot - len(kalman.aids[: kalman.slots])]
    R = _MOUNTINGS[name] @ sensor.R_body_sensor
    is_upright = math.hypot(R[0, 0], R[1, 0]) < 1e-9  # where roll and yaw are one
    roll, yaw = (
        (math.atan2(-R[1, 2], R[1, 1]), 0.0) if is_upright else np.arctan2([R[2, 1], R[1, 0]], [R[2, 2], R[0, 0]])
    )
    rpy = ", ".join(f"{round(angle, 4) + 0.0:.4f}" for angle in (roll, -math.asin(np.clip(R[2, 0], -1, 1)), yaw))
    detail = (
        f"It is left out. What it gives as {name} fits the body's x y z, which is rpy: [{rpy}]. "
        "If the heading is then reversed, its axes are mirrored too: negate its matrix."
    )
    return Cause(name, catalogue.AID_FRAME(sensor.name, detail=detail))


def _fixes(kalman: Filter, slot: int, belief: str, held: Cause | None) -> Cause | None:
    """Unless a direction holds the heading, each frame may be turned about the vertical."""
    aid, sensor, is_held = kalman.aids[slot], "velocity" if slot == VELOCITY else "position", holders(kalman) > 0
    power, product = _moments(aid.likeness.moments, _FIXES[: None if slot == VELOCITY else -2], _PREDICTION)
    level, upright = power[:, :2].sum(axis=1), power[:, 2] * aid.has_vertical
    vertical = (upright - 2 * product[:, 2, 2]) / (upright + CLEAR_MOVE**2)
    turns = product[:, 0, 0] + product[:, 1, 1] + 1j * (product[:, 1, 0] - product[:, 0, 1])
    fixed, free = ((level - 2 * alike) / (level + CLEAR_MOVE**2) + vertical for alike in (turns.real, np.abs(turns)))
    if aid.repeated > 2 * kalman.tuning.short_memory:  # as it rightly is on a vehicle that stands or cruises
        y, x = aid.likeness.stages[3, : 2 * PREDICTED].reshape(2, 3)
        is_stuck = belief == _STUCK or math.dist(y[:2], x[:2]) > CLEAR_MOVE
        return Cause(_STUCK, catalogue.AID_STUCK(sensor, detail="")) if is_stuck else held
    misfits = dict(zip(_FRAMES, (fixed if is_held else free).tolist(), strict=False))
    if is_held and free[0] < fixed.min() / 2:
        misfits[_TURNED] = float(free[0]) + _HANDICAP
    by_lag = aid.track.by_lag[:, : min(int(_LONGEST_SHIFT / aid.period) + 1, LAGS)]
    is_early, lag = np.unravel_index(by_lag.argmax(), by_lag.shape)
    delay = kalman.estimate.x[VELOCITY_DELAY + slot - VELOCITY] + (-lag if is_early else lag) * aid.period
    if is_held:
        misfits[_SHIFTED] = (power[0].sum() - 2 * by_lag.max()) / (power[0].sum() + CLEAR_MOVE**2) + _HANDICAP
    name = _believed(misfits, AS_GIVEN if belief == _STUCK else belief, level[0] > CLEAR_MOVE**2)
    learnt = kalman.estimate.x[VELOCITY_DELAY + slot - VELOCITY] - aid.clock_offset
    is_unfinished = name == AS_GIVEN and aid.status == LEFT_OUT and abs(learnt) > _FARTHEST_AHEAD
    if is_unfinished:  # a linearised filter gets only part of the way to a long delay
        delay = aid.clock_offset + 2 * learnt
    is_usable = aid.age + delay > -_FARTHEST_AHEAD  # the court then tries that delay, so a hint will do
    is_hinted = is_held and is_usable and name == AS_GIVEN and misfits[_SHIFTED] < misfits[AS_GIVEN]
    if (name == _SHIFTED and is_held) or is_hinted or is_unfinished:
        finding = catalogue.AID_CLOCK(sensor, detail="It is left out.", **catalogue.offset_in_words(delay))
        return Cause(_SHIFTED, finding, delay=delay if is_usable else None)
    if name in (AS_GIVEN, belief):
        return None if name == AS_GIVEN else held
    turn = f" by {np.angle(turns[0], deg=True):.0f}°, so the heading may be what is wrong" * (name == _TURNED)
    return Cause(name, catalogue.AID_FRAME(sensor, detail=f"It fits {name}{turn}, and is left out."))


def _gyroscope(kalman: Filter, sensor: str, index: int, belief: str, held: Cause | None) -> Cause | None:
    """Of one that is left out, so that the estimate owes nothing to it."""
    record = kalman.gyroscopes.records[index]
    if record.likeness.age < 1.0:
        return held
    G, out = record.likeness.moments, np.array(record.left_out) > 0.0
    yy, xx, yx = G[:3, :3], G[3:6, 3:6], G[:3, 3:6]
    power, apart = yy.trace() + xx.trace(), (yy + xx - 2 * yx).diagonal()
    misfits = (power - 2 * np.einsum("cij,ji->c", _READINGS[:, :, :3], yx)) / (power + CLEAR_TURN**2)
    name = _believed(dict(zip(_ORDERS, misfits.tolist(), strict=True)), belief, yy.trace() > CLEAR_TURN**2)
    if name not in (AS_GIVEN, belief):
        true = int(np.argmax(xx.diagonal() * (_ORDERS[name].diagonal() < 1)))
        own = int(np.abs(_ORDERS[name][true]).argmax())
        turn = "-" * bool(_ORDERS[name][true, own] < 0) + "xyz"[true]
        return Cause(
            name, catalogue.GYROSCOPE_AXES(sensor, detail=f"its {'xyz'[own]} axis reads the turn about {turn}")
        )
    if name != AS_GIVEN:
        return held

    # A cause must explain most of what parts it from the estimate.
    gain, least = yx.trace() / (xx.trace() + 1e-12), apart.sum() / _CLEARLY - (CLEAR_TURN / _CLEARLY) ** 2
    if yy.trace() - gain * yx.trace() < least and not 1 / _WRONG_GAIN < gain < _WRONG_GAIN and gain > 0.1:
        is_degrees = 1 / _WRONG_GAIN < math.radians(gain) < _WRONG_GAIN
        return Cause("scaled", catalogue.GYROSCOPE_UNITS(sensor, gain=gain, detail=", as if in °/s" * is_degrees))
    twist = np.einsum("ijk,kj->i", _CROSS, yx)  # a small turn φ leaves the residual φ × ω
    askew = np.linalg.solve((xx.trace() + CLEAR_TURN**2 / 10) * np.eye(3) - xx, twist)
    if apart.sum() - askew @ twist < least:
        detail = f"it is about {math.degrees(np.linalg.norm(askew)):.0f}° askew"
        return Cause("askew", catalogue.GYROSCOPE_AXES(sensor, detail=detail), bars=False)
    is_own = (np.abs((yx - xx).diagonal()) < apart / 2) & (apart > (CLEAR_TURN / 2) ** 2)
    if (is_own & out).any():
        size = math.sqrt(2 * apart[out].max())
        return Cause("swings", catalogue.GYROSCOPE_RESONANCE(sensor, axes=in_words(is_own & out), size=size), False)
    return held if held and not held.bars else None


def in_words(axes: np.ndarray) -> str:
    names = [name for name, is_meant in zip("xyz", axes, strict=True) if is_meant]
    return f"{names[0]} axis" if len(names) == 1 else f"{', '.join(names[:-1])} and {names[-1]} axes"
