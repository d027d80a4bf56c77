"""Which frame an aid's recent samples fit. Only changes are compared, so the estimate's slow errors drop out.

A misfit is |measured − predicted|² over |measured|² + |predicted|² + a floor: near 0 if the two move alike or hardly
move, 1 if they are unrelated, and 2 if they are opposed.
"""

from __future__ import annotations

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.spatial.transform import Rotation

from ....base.arrays import Floats

AS_GIVEN, TURNED, SHIFTED = "as given", "turned about the vertical", "shifted in time"
_FRAMES = {  # each takes a fix to east-north-up, if east-north-up is what the parameters say
    AS_GIVEN: np.eye(3),
    "with z reversed": np.diag([1.0, 1.0, -1.0]),
    "with x and y swapped and z reversed, as between NED and ENU": np.array([[0.0, 1, 0], [1, 0, 0], [0, 0, -1]]),
    "with x and y swapped": np.array([[0.0, 1, 0], [1, 0, 0], [0, 0, 1]]),
}
_BODY_FRAMES = {"in the body frame": np.eye(3), "in the body frame, forward-right-down": np.diag([1.0, -1.0, -1.0])}
_CLEARLY, PROOF = 3.0, 0.3  # a frame is believed if so many times its misfit, plus this, is still the less
_TURN_HANDICAP = 0.1  # added to the misfit of a free turn or shift, which can mimic other frames
_MARKS = 20  # instants at which a direction's change is compared
_UNEXPLAINED = 0.02  # of any turn's square, which the sensors' own errors leave
_IRON_COST = 0.3  # of a misfit, for iron as strong as the field, or that could stand for some other orders
_TURNS = np.rint(Rotation.create_group("O").as_matrix())  # the 24 ways to mount a sensor squarely
_TURNS = _TURNS[np.argsort(-np.trace(_TURNS, axis1=1, axis2=2), kind="stable")]  # the identity first


def changes(time: Floats, values: Floats, degree: int) -> Floats:
    """`values` (..., N, 3) less the polynomial in `time` (N,) that fits them best."""
    trends = np.vander(time - time[len(time) // 2], degree + 1)
    return np.asarray(
        values - trends @ np.linalg.solve(trends.T @ trends + 1e-12 * np.eye(degree + 1), trends.T) @ values
    )


def likeness(time: Floats, fixes: Floats, predicted: Floats, degree: int, floor: float) -> complex:
    """Its angle is the turn about the vertical from the prediction (N, 3) to the fixes. Its length, up to 1, is how
    well they then agree."""
    z, h = changes(time, np.array([fixes, predicted]), degree) @ [1.0, 1j, 0.0]
    return complex(2.0 * np.vdot(h, z) / (np.vdot(z, z) + np.vdot(h, h) + len(z) * floor**2))


def fix_misfits(
    time: Floats, fixes: Floats, predicted: Floats, body_axes: Floats, degree: int, floor: float, is_heading_held: bool
) -> dict[str, float]:
    """The misfit of fixes (N, 3) in each frame.

    body_axes: (N, 3, 3) in the world. degree: of what a constant acceleration adds. floor: the least RMS change that
    counts. Unless the heading is held, each frame may be turned about the vertical.
    """
    frames = {name: fixes @ matrix.T for name, matrix in _FRAMES.items()}
    if degree == 1:
        frames |= {name: np.einsum("ni,nij->nj", fixes @ matrix, body_axes) for name, matrix in _BODY_FRAMES.items()}
    fixed, free = _compare(time, np.array(list(frames.values())), predicted[None], degree, floor)
    misfits = dict(zip(frames, (fixed if is_heading_held else free).tolist(), strict=True))
    if is_heading_held and free[0] < fixed.min() / 2:
        misfits[TURNED] = float(free[0]) + _TURN_HANDICAP
    return misfits


def shift_misfits(time: Floats, fixes: Floats, shifted: Floats, degree: int, floor: float) -> Floats:
    """The misfit (K,) of fixes (N, 3) to each of several predictions (K, N, 3)."""
    return _compare(time, fixes[None], shifted, degree, floor)[0] + _TURN_HANDICAP


def _compare(time: Floats, fixes: Floats, predicted: Floats, degree: int, floor: float) -> tuple[Floats, Floats]:
    """The misfits (K,) of fixes and predictions (K or 1, N, 3): as given, and at the best turn about the vertical."""
    measured, predicted = changes(time, fixes, degree), changes(time, predicted, degree)
    predicted[..., 2] *= fixes[0, :, 2].any()
    power, product = np.mean(measured**2 + predicted**2, axis=1), np.mean(measured * predicted, axis=1)
    level, upright = power[:, :2].sum(axis=1), power[:, 2]
    turns = np.mean((measured @ [1, 1j, 0]) * (predicted @ [1, -1j, 0]), axis=1)
    vertical = (upright - 2.0 * product[:, 2]) / (upright + floor**2)
    fixed, free = ((level - 2.0 * alike) / (level + floor**2) + vertical for alike in (turns.real, np.abs(turns)))
    return fixed, free


def direction_misfits(time: Floats, samples: Floats, spun: Floats, floor: float) -> dict[str, float]:
    """The misfit of a direction m (N, 3) for each order of its axes, as "+y +x -z". An order's opposite fits alike.

    It is judged by ṁ = (m − h) × ω alone, with h any hard iron, since a wrong direction soon spoils the attitude.
    spun: (N, 3) rad/s, θ's integral, which is ω but for an offset and a drift. floor: in rad/s.
    """
    m, marks = np.einsum("cij,nj->cni", _TURNS, samples), np.unique(np.linspace(0, len(time) - 1, _MARKS).astype(int))
    crossed = np.cross(m[..., None, :], np.eye(3)).swapaxes(2, 3)  # times ω gives m × ω
    iron = np.broadcast_to(np.cross(spun[:, None], np.eye(3)).swapaxes(1, 2), crossed.shape)
    slopes = [np.cross(m, spun)[..., None], iron, crossed, crossed * (time - time.mean())[:, None, None]]
    sums = np.concatenate([m[..., None], cumulative_trapezoid(np.concatenate(slopes, 3), time, axis=1, initial=0)], 3)
    rates = (np.diff(sums[:, marks], axis=1) / np.diff(time[marks])[:, None, None]).reshape(len(m), -1, 11)
    # Columns: ṁ, m × spun, three for h, six for the offset and drift, which are eliminated first.
    gram = rates.swapaxes(1, 2) @ rates / (len(marks) - 1)
    least = floor**2 + _UNEXPLAINED * gram[:, 0, 0]
    gram = gram[:, :5, :5] - gram[:, :5, 5:] @ np.linalg.solve(gram[:, 5:, 5:] + 1e-6 * np.eye(6), gram[:, 5:, :5])
    power, pull = gram[:, 0, 0] + gram[:, 1, 1] + least, gram[:, 2:, :1] - gram[:, 2:, 1:2]
    explained = pull.swapaxes(1, 2) @ np.linalg.solve(
        gram[:, 2:, 2:] + _IRON_COST * power[:, None, None] * np.eye(3), pull
    )
    left = gram[:, 0, 0] + gram[:, 1, 1] - 2.0 * gram[:, 0, 1] - explained[:, 0, 0]
    left[1:] += (power * (power < 2**2 * least))[1:]  # another order has to explain something
    return dict(zip(ORDERS, (left / power).tolist(), strict=True))


def _order(turn: Floats) -> str:
    return " ".join("+-"[int(row.sum() < 0)] + "xyz"[np.abs(row).argmax()] for row in turn)


ORDERS = {AS_GIVEN if turn.trace() == 3 else _order(turn): turn for turn in _TURNS}


def believed(misfits: dict[str, float], belief: str) -> str:
    """The best frame if it is clearly better than the one believed so far. The given one needs less proof."""
    best, held = min(misfits, key=misfits.__getitem__), misfits.get(belief, 2.0)
    if _CLEARLY * misfits[best] + PROOF < held:
        return best
    return AS_GIVEN if _CLEARLY * misfits[AS_GIVEN] + PROOF / 2 < held else belief
