"""Find the still poses and the motion in a recording, from the accelerometers alone."""

import numpy as np

from ..base.arrays import Floats, Ints
from ..geometry.frames import GRAVITY
from .blocks import Blocks, mean, median_of_known, variance
from .turns import relative_turns, spans_all_axes

WINDOW_BLOCKS = 8  # motion is fitted in windows of 1.6 s
_MAX_WINDOWS = 64
_MAX_SENSOR_WINDOWS = 1024  # windows times accelerometers, which bounds a fit's memory
_MIN_POSE_BLOCKS = 3  # with the block left out at each end, a pose lasts a second

# m/s² per axis: what always passes for rest, as in a steady hand, and what never does in one attitude.
_SHAKE = (0.15, 1.0)  # of single readings
_SWAY = (0.04, 0.15)  # of the means of neighbouring blocks
_DRIFT = 0.4  # a pose that has crept this far is another pose
_MOTION = 0.5


def find_poses(blocks: Blocks, accelerometers: list[int]) -> Floats:
    """Sums (poses, channels, 7) over each stretch of rest, in order of time."""
    own = _in_si_units(blocks, accelerometers)
    sums, unbroken = own.pooled(3)
    shake = median_of_known(variance(sums), axis=1)
    means = mean(own.sums)
    sway = median_of_known(np.var([means[:-2], means[1:-1], means[2:]], axis=0).mean(axis=2), axis=1)
    known = np.flatnonzero(unbroken & np.isfinite(shake + sway))
    if not len(known):
        return blocks.sums[:0]
    # The quietest moments show what rest looks like to these sensors.
    quiet = known[np.argsort(shake[known])[: max(len(known) // 50, 5)]]
    most_shake = np.clip(4 * np.median(shake[quiet]), *np.square(_SHAKE))
    most_sway = np.clip(8 * np.median(sway[quiet]), *np.square(_SWAY))

    def poses_with(noise: float) -> Floats:
        """`noise` is the variance of a reading at rest, in (m/s²)²."""
        of_block = noise / np.median(sums[quiet, :, 0] / 3)
        still = unbroken & (shake < max(most_shake, 2 * noise)) & (sway < max(most_sway, 2 * of_block))
        runs = _steady_runs(np.flatnonzero(still), mean(sums), np.hypot(_DRIFT, 3 * np.sqrt(of_block)))
        found = [_sum_without_glitches(blocks.sums[a + 1 : b + 1]) for a, b in runs if b - a >= _MIN_POSE_BLOCKS]
        return np.reshape(found, (len(found), *blocks.sums.shape[1:]))

    # A high-range part is as rough at rest as a steady flight is. But only rest can face every way.
    noisy = poses_with(float(np.median(shake[quiet])))
    return noisy if face_every_way(noisy, accelerometers) else poses_with(0.0)


def face_every_way(poses: Floats, accelerometers: list[int]) -> bool:
    """Whether poses (P, channels, 7) show gravity along all three axes. In free fall each sensor points its own way."""
    readings = mean(poses[:, accelerometers])
    readings = readings[(np.linalg.norm(readings, axis=2) > 0).all(axis=1)]
    return spans_all_axes(readings) and bool(relative_turns(readings)[1].mean() > 0.5)


def find_motion(blocks: Blocks, accelerometers: list[int]) -> Ints:
    """The first keys of windows of lively motion: as many as a fit needs, spread over the recording."""
    own = _in_si_units(blocks, accelerometers)
    sums, unbroken = own.pooled(WINDOW_BLOCKS)
    activity = np.sqrt(variance(sums).mean(axis=1))
    # A window should move throughout: a knock, or a cut in the recording, is not motion.
    moving = median_of_known(variance(own.sums), axis=1) > (0.2 * _MOTION) ** 2
    share = Blocks(own.key, moving[:, None, None].astype(float)).pooled(WINDOW_BLOCKS)[0][:, 0, 0] / WINDOW_BLOCKS
    firsts: list[int] = []
    for index in np.flatnonzero(unbroken & (activity > _MOTION) & (share > 0.6)).tolist():
        if not firsts or index >= firsts[-1] + WINDOW_BLOCKS:
            firsts.append(index)
    chosen = np.array(firsts, np.int64)
    if len(chosen) > _MAX_WINDOWS:
        chosen = chosen[activity[chosen] >= 0.7 * np.sort(activity[chosen])[-_MAX_WINDOWS]]
        chosen = chosen[np.linspace(0, len(chosen) - 1, _MAX_WINDOWS).round().astype(int)]
    return blocks.key[chosen]


def find_turning(blocks: Blocks, accelerometers: list[int], gyroscopes: list[int]) -> Ints:
    """The first keys of the windows in which the gyroscopes' readings, or else the force, change most."""
    first = np.flatnonzero(blocks.key % WINDOW_BLOCKS == blocks.key[0] % WINDOW_BLOCKS)
    first = first[first < len(blocks.key) - WINDOW_BLOCKS + 1]
    first = first[blocks.key[first + WINDOW_BLOCKS - 1] - blocks.key[first] == WINDOW_BLOCKS - 1]
    rows = first[:, None] + np.arange(WINDOW_BLOCKS)
    # The changes of the blocks' means are those of the motion, with little of the vibration.
    turning, force = (
        median_of_known(np.var(mean(blocks.sums[:, own])[rows], axis=1).sum(axis=2), axis=1)
        for own in (gyroscopes, accelerometers)
    )
    is_whole = np.isfinite(turning + force)
    ranks = [np.argsort(np.argsort(-values[is_whole])) for values in (turning, force)]
    most = min(2 * _MAX_WINDOWS, _MAX_SENSOR_WINDOWS // len(accelerometers))
    return blocks.key[first[is_whole][np.sort(np.argsort(np.minimum(ranks[0], 2 * ranks[1]))[:most])]]


def _in_si_units(blocks: Blocks, accelerometers: list[int]) -> Blocks:
    """The accelerometers alone, each scaled so that its usual reading is gravity, whatever its unit."""
    sums = blocks.sums[:, accelerometers]
    scale = GRAVITY / np.fmax(median_of_known(np.linalg.norm(mean(sums), axis=2), axis=0), 1e-9)
    return Blocks(blocks.key, sums * scale[:, None] ** np.array([0, 1, 1, 1, 2, 2, 2]))


def _sum_without_glitches(sums: Floats) -> Floats:
    """Add up a pose's blocks (B, channels, 7), leaving out for each sensor those that a wild reading has spoilt."""
    variances = variance(sums)
    # With a handful of readings in a block, noise alone makes its variance jump.
    limit = median_of_known(variances, axis=0) * (3 + 40 / np.maximum(sums[:, :, 0], 1))
    return np.asarray(np.sum(sums * ~(variances > limit)[:, :, None], axis=0))


def _steady_runs(still: Ints, means: Floats, drift: float) -> list[list[int]]:
    """Split the indices `still` into runs [first, stop) of neighbours whose `means` (N, S, 3) stay together."""
    runs: list[list[int]] = []
    for index in still.tolist():
        if runs and runs[-1][1] == index:
            moved = np.linalg.norm(means[index] - means[runs[-1][0]], axis=1)
            if np.sum(moved > drift) <= np.sum(moved <= drift):
                runs[-1][1] += 1
                continue
        runs.append([index, index + 1])
    return runs
