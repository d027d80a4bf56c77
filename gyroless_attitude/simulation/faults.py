"""One sensor that goes wrong for a while, in a way that its parameters do not tell."""

import math

import numpy as np
from scipy.spatial.transform import Rotation

from ..base.arrays import Floats
from ..base.errors import ConfigError
from ..config import Config
from .sensors import FIELD_STRENGTH
from .settings import Settings

# For each kind of sensor, in its unit: where it clips, and the size of a jump or a resonance.
_SIZES = {
    "accelerometer": (8.0, 2.0),
    "gyroscope": (1.0, 0.3),
    "magnetometer": (0.3 * FIELD_STRENGTH, 0.3 * FIELD_STRENGTH),
}
_DRIFTING = 20.0  # s in which a drift grows by a jump's size
_RESONANCE = 1.7  # Hz, to which a sensor's samples alias its resonance
_KNOCK = 0.2  # rad


class SensorFault:
    """Spoils one channel's raw readings, which it must be given in order."""

    def __init__(self, config: Config, values: Settings) -> None:
        kinds = {one.name: one.kind for one in config.inputs if one.kind in _SIZES}
        # Left out, it is the gyroscope, or else an accelerometer away from the origin of the simulator's layouts.
        usual = next((name for name, kind in kinds.items() if kind == "gyroscope"), config.accelerometers[1].name)
        name = values.get("faulty_sensor", usual)
        if name not in kinds:
            raise ConfigError(f"faulty_sensor is '{name}', but must be one of {', '.join(kinds)}.")
        self.channel = config.channels.index(name)
        self._kind, self._size = values["fault"], values["fault_size"]
        self._start, self._seconds = values["fault_start"], values.get("fault_duration", math.inf)
        self._axis = np.eye(3)[values["fault_axis"]]
        self._limit, self._offset = _SIZES[kinds[name]]
        self._first: Floats | None = None  # (3,) the reading at which the fault began

    def spoil(self, time: Floats, readings: Floats) -> None:
        """Change readings (N, 3) at times (N,) in place. NaN is no sample."""
        since = time - self._start
        is_faulty = (since >= 0) & (since < self._seconds) & ~np.isnan(readings[:, 0])
        if is_faulty.any():
            sound = readings[is_faulty]
            self._first = sound[0] if self._first is None else self._first
            readings[is_faulty] = self._spoilt(sound, self._first, since[is_faulty, None])

    def _spoilt(self, sound: Floats, first: Floats, since: Floats) -> Floats | float:
        axis, size = self._axis, self._size
        offset, limit = size * self._offset * axis, self._limit / size
        faults: dict[str, Floats | float] = {
            "silent": np.nan,
            "zeros": 0.0,
            "frozen": first,
            "stuck_axis": np.where(axis, first, sound),
            "dead_axis": np.where(axis, 0.0, sound),
            "clips": sound.clip(-limit, limit),
            "double": sound * (1 + size),
            "degrees": np.degrees(sound),
            "jump": sound + offset,
            "drift": sound + offset * since / _DRIFTING,
            "resonance": sound + offset * np.sin(2 * np.pi * _RESONANCE * since),
            "askew": Rotation.from_rotvec(size * _KNOCK * axis).apply(sound),
            "turned": Rotation.from_rotvec(np.pi / 2 * axis).apply(sound),
        }
        return faults[self._kind]
