"""The estimators under comparison. The others' attitudes are (N, 4) quaternions xyzw, body to ENU, like ours."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import ahrs
import imufusion
import numpy as np
import vqf
from cases import Case, Imu
from runs import changed, replayed
from scipy.spatial.transform import Rotation

from gyroless_attitude.base.arrays import Floats
from gyroless_attitude.config import PAPER_GAINS
from gyroless_attitude.data.estimates import Estimates
from gyroless_attitude.geometry.frames import GRAVITY, R_world_enu

_NWU_FROM_ENU = Rotation.from_matrix(R_world_enu("nwu"))


def memoryless(imu: Imu) -> Floats:
    """Up from the accelerometer and north from the magnetometer, one sample at a time."""
    east = np.cross(imu.mag, imu.accel)
    axes = np.stack([east, np.cross(imu.accel, east), imu.accel], axis=1)
    return Rotation.from_matrix(axes / np.linalg.norm(axes, axis=2, keepdims=True)).as_quat()


def run_vqf(imu: Imu, **settings: float) -> Floats:
    result = vqf.VQF(1 / imu.hertz, **settings).updateBatch(imu.gyro, imu.accel, imu.mag)
    return np.roll(result["quat9D"], -1, axis=1)


def vqf_tilt(imu: Imu) -> Floats:
    """With no magnetometer, which VQF does not use for tilt."""
    return np.roll(vqf.VQF(1 / imu.hertz).updateBatch(imu.gyro, imu.accel)["quat6D"], -1, axis=1)


def run_imufusion(imu: Imu, **overrides: float) -> Floats:
    """With the library's own offset correction, and its recovery from a gyroscope past its range."""
    fusion, bias, settings = imufusion.Ahrs(), imufusion.Bias(), imufusion.AhrsSettings()
    bias.set_settings(imufusion.BiasSettings(sample_rate=imu.hertz))
    settings.sample_rate = imu.hertz
    settings.gyroscope_range = np.degrees(imu.gyro_range) if np.isfinite(imu.gyro_range) else 0
    for name, value in overrides.items():
        setattr(settings, name, value)
    fusion.set_settings(settings)
    samples = zip(np.degrees(imu.gyro), imu.accel / GRAVITY, imu.mag, strict=True)
    return _from_nwu([fusion.update(bias.update(gyro), accel, mag).get_quaternion() for gyro, accel, mag in samples])


def run_ahrs(imu: Imu, **settings: float) -> Floats:
    """Madgwick's filter, started from the first sample's attitude."""
    first = Rotation.from_quat(memoryless(replace(imu, accel=imu.accel[:1], mag=imu.mag[:1]))[0])
    wxyz = [np.roll((_NWU_FROM_ENU * first).as_quat(), 1)]
    madgwick = ahrs.filters.Madgwick(frequency=imu.hertz, **settings)
    for gyro, accel, mag in zip(imu.gyro[1:], imu.accel[1:], imu.mag[1:], strict=True):
        wxyz.append(madgwick.updateMARG(wxyz[-1], gyro, accel, mag))
    return _from_nwu(wxyz)


def _from_nwu(wxyz: list[Floats]) -> Floats:
    """imufusion and ahrs put the scalar first, and north along x."""
    return (_NWU_FROM_ENU.inv() * Rotation.from_quat(np.roll(np.array(wxyz, float), -1, axis=1))).as_quat()


OURS: dict[str, Callable[[Case], Estimates]] = {
    "`observer`, the paper's gains": lambda case: changed(case, **PAPER_GAINS).estimate("observer"),
    "`observer`": lambda case: changed(case, **dict.fromkeys(PAPER_GAINS)).estimate("observer"),
    "`kalman`": partial(Case.estimate, estimator="kalman"),
    "`kalman`, smoothed": lambda case: replayed(case, smooth=True).estimates,
}

# Each filter with a gyroscope, under each of its settings. The benchmark credits it with the best.
PEERS: dict[str, list[Callable[[Imu], Floats]]] = {
    "VQF": [run_vqf, partial(run_vqf, tauMag=1.0, magDistRejectionEnabled=False)],
    "imufusion": [
        partial(run_imufusion, acceleration_rejection=10, magnetic_rejection=10, rejection_timeout=5),
        run_imufusion,
    ],
    "ahrs (Madgwick)": [partial(run_ahrs, gain=0.12)],
}
