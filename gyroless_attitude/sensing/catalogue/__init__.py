"""Every fault, defined once. `make docs` writes the tables of docs/troubleshooting.md from these.

Call an entry for its finding: `LOST("imu1", count=30, share=0.05)`. Thresholds are in sensing/limits.py.
"""

# isort: skip_file
from .fault import Fault as Fault
from .fault import offset_in_words as offset_in_words
from .input_faults import *  # noqa: F403
from .observer_faults import *  # noqa: F403
from .estimator_faults import *  # noqa: F403
from .gyroscope_faults import *  # noqa: F403
from .node_faults import *  # noqa: F403
from .offline_faults import *  # noqa: F403
