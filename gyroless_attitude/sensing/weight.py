"""Whether each accelerometer feels gravity, in m/s².

A body that stays near the ground feels gravity on average, so its readings' mean square is at least gravity's.
Weaker readings are a fall, until they last. Then they are in g if they look like gravity there, or else lack it.
"""

from ..geometry.frames import GRAVITY
from . import limits

_LIKE_G = 0.8  # the share of the weak readings that must look like gravity in g
_ERROR = 0.12  # g, of an uncalibrated sensor; a steady reading this near to 1 needs no further look
_HANG = 4.0  # times Δv / g, for which what is thrown up may read little: 2 in a vacuum, and more against drag
NOTHING = 0.5  # g; a weaker reading is not gravity in any unit


class Weight:
    """Follows one accelerometer's mean readings from look to look.

    Attributes:
        is_in_doubt: its readings are weak, and have been so more than not.
        is_wrong: that has lasted longer than a fall.
        is_in_g: they look like gravity in g, which rough motion does not undo.
    """

    def __init__(self) -> None:
        self._weak_for = 0.0  # s, less the time for which they were not
        self._g_like_for = 0.0  # s of that
        self.is_in_doubt = self.is_wrong = self.is_in_g = False

    def judge(self, rms: float, steady: float, seconds: float, all_read_something: bool) -> None:
        """Take the readings' RMS length, the length of their mean, and the time that they cover."""
        is_weak = seconds > 0 and rms < limits.WEIGHT[0] * GRAVITY
        # Vibration alone has no mean. Beside a sensor that reads nothing, a steady 1 is centripetal.
        is_g_like = all_read_something and 1 - _ERROR < rms < limits.LOADED
        is_g_like = is_g_like and (steady > NOTHING or abs(rms - 1) < 0.3 * _ERROR)
        is_plain = is_g_like and max(abs(rms - 1), abs(steady - 1)) < _ERROR and self._weak_for >= 0
        step = max(seconds, limits.LONG_FALL * is_plain) if is_weak else -seconds
        hang = _HANG * seconds * max(steady / GRAVITY - limits.WEIGHT[1], 0.0)
        weak_for = max(self._weak_for + step, min(self._weak_for, -limits.LONGEST_FALL)) - hang
        g_like_for = max(min(self._g_like_for + step * is_g_like, weak_for), 0.0)
        # What lies further back is forgotten, so that a mended driver is believed again.
        kept = limits.LONGEST_FALL / max(weak_for, limits.LONGEST_FALL)
        self._weak_for, self._g_like_for = kept * weak_for, kept * g_like_for
        self.is_in_doubt = is_weak and weak_for > 0
        self.is_wrong = is_weak and self._weak_for >= limits.LONG_FALL
        self.is_in_g = weak_for > 0 and (self.is_in_g or (self.is_wrong and g_like_for > _LIKE_G * weak_for))
