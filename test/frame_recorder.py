"""An estimator that only keeps what the input path gives it."""

import numpy as np

from gyroless_attitude import Estimator
from gyroless_attitude.data.estimates import MOTION_COLUMNS
from gyroless_attitude.sensing.channels import AGE


class Recorder(Estimator):
    """Keeps the aids that an estimator would be given."""

    columns = MOTION_COLUMNS

    def _new_method(self):
        self.aids = np.empty((0, *self._frames.aids.shape[1:]))
        return self

    def process(self, frames, count, table, valid):
        self.aids, table[:count], valid[:count] = np.concatenate([self.aids, frames.aids[:count]]), 0.0, True

    def findings(self):
        return []

    def taken(self, slot):
        """The frames (K,) with a sample in a slot, and the samples (K, 10)."""
        rows = np.flatnonzero(~np.isnan(self.aids[:, slot, AGE]))
        return rows, self.aids[rows, slot]
