"""A controller that arms on `ready` and flies a quadrotor on `imu/data` alone: it climbs, and banks to and fro.

It stands in for your own. Run it beside quadrotor.py and the estimator, as docs/vehicle.md says.
"""

import contextlib
import math

import numpy as np
import rclpy
from geometry_msgs.msg import WrenchStamped
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import Imu
from std_msgs.msg import Bool, UInt32

WEIGHT, INERTIA = 1.5 * 9.81, np.array([0.02, 0.02, 0.035])  # N, and kg m²
STIFFNESS, DAMPING = 40.0, 10.0  # 1/s² and 1/s
BANK, BANK_PERIOD, CLIMB_FIRST = math.radians(15), 4.0, 2.0  # rad, s and s
TIME_OUT = 0.25  # s without an estimate; a real vehicle needs a few samples' time
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class Controller(Node):
    def __init__(self) -> None:
        super().__init__("controller")
        self._is_ready = False
        self._armed_at: float | None = None  # s
        self._heading: float | None = None  # rad; the one to hold
        self._command = self.create_publisher(WrenchStamped, "command", 10)
        self.create_subscription(Bool, "ready", self._on_ready, LATCHED)
        self.create_subscription(UInt32, "resets", self._on_resets, LATCHED)
        self.create_subscription(Imu, "imu/data", self._on_estimate, 10)
        # A node that is killed or held up cannot take `ready` back, so silence must count as not ready.
        self._watchdog = self.create_timer(TIME_OUT, lambda: self._command.publish(self._failsafe()))

    def _on_ready(self, message: Bool) -> None:
        self._is_ready = message.data

    def _on_resets(self, _: UInt32) -> None:
        """The estimate has stepped and the vehicle has not, so hold the new heading and do not turn back to the old."""
        self._heading = None

    def _on_estimate(self, imu: Imu) -> None:
        self._watchdog.reset()
        command, time = WrenchStamped(), imu.header.stamp.sec + imu.header.stamp.nanosec / 1e9
        if self._is_ready:
            if self._armed_at is None:
                self._armed_at = time
                self.get_logger().info("Armed.")
            q, w, torque = imu.orientation, imu.angular_velocity, command.wrench.torque
            command.wrench.force.z, torque.x, torque.y, torque.z = self._steer(
                time - self._armed_at, Rotation.from_quat([q.x, q.y, q.z, q.w]), np.array([w.x, w.y, w.z])
            )
        else:
            command = self._failsafe()
        command.header = imu.header
        self._command.publish(command)

    def _failsafe(self) -> WrenchStamped:
        """In place of your own: stop steering, and sink."""
        command, self._heading = WrenchStamped(), None
        if self._armed_at is not None:
            command.wrench.force.z = 0.9 * WEIGHT
            self.get_logger().warning("No estimate to fly on. Sinking.", throttle_duration_sec=1.0)
        return command

    def _steer(self, flown: float, attitude: Rotation, rate: np.ndarray) -> list[float]:
        """The thrust in N and the torque in N m, `flown` seconds after arming."""
        if self._heading is None:
            self._heading = attitude.as_euler("ZYX")[0]
        roll = BANK * math.sin(math.tau * max(flown - CLIMB_FIRST, 0.0) / BANK_PERIOD)
        error = (attitude.inv() * Rotation.from_euler("ZYX", [self._heading, 0.0, roll])).as_rotvec()
        return [1.05 * WEIGHT / math.cos(roll), *(INERTIA * (STIFFNESS * error - DAMPING * rate)).tolist()]


if __name__ == "__main__":
    rclpy.init()
    with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(Controller())
