"""A simulated quadrotor with the sensors of config/uav.yaml and no gyroscope. It obeys the topic `command`.

It stands in for your vehicle and its drivers, and says each second how it truly flies. On a busy computer its time
waits for the controller. With `-p speed:=5.0` it runs up to five times as fast as real time.
"""

import contextlib
import itertools
import time

import numpy as np
import rclpy
from geometry_msgs.msg import Vector3Stamped, WrenchStamped
from rclpy.executors import ExternalShutdownException, SingleThreadedExecutor
from rclpy.node import Node
from rclpy.time import Time
from scipy.spatial.transform import Rotation

RATE = 200  # Hz
MASS, INERTIA, GRAVITY = 1.5, np.array([0.02, 0.02, 0.035]), np.array([0.0, 0.0, -9.81])  # kg, kg m² and m/s²
DRAG, MOTOR_LAG = np.array([0.4, 0.4, 0.6]), 0.03  # 1/s on each of the body's axes, and s
POSITIONS = 0.1 * np.eye(4, 3, -1)  # m
FIELD = np.array([0.0, 24e-6, -41e-6])  # T, east-north-up
BIAS, NOISE, FIELD_NOISE = 0.05, 0.03, 2e-7  # m/s², m/s² and T
LONGEST_DELAY, PATIENCE = 0.015, 0.2  # s: the oldest command that it flies on, and how long it waits for a newer one


class Quadrotor(Node):
    def __init__(self) -> None:
        super().__init__("quadrotor")
        topics = [*(f"imu{index}/data_raw" for index in range(len(POSITIONS))), "imu/mag"]
        self._sensors = [self.create_publisher(Vector3Stamped, topic, 100) for topic in topics]
        self.create_subscription(WrenchStamped, "command", self._on_command, 10)
        self._rng = np.random.default_rng(0)
        self._biases = self._rng.normal(0, BIAS, POSITIONS.shape)
        self._attitude, self._height = Rotation.from_euler("z", 0.5), 0.0
        self._velocity, self._rate = np.zeros(3), np.zeros(3)
        self._command, self._wrench = np.zeros(4), np.zeros(4)  # the thrust, and the torque
        self._commanded_ns = 0  # the stamp of the estimate behind the last command; zero if there was none

    def fly(self) -> None:
        executor, period = SingleThreadedExecutor(), 1 / RATE / self.declare_parameter("speed", 1.0).value
        executor.add_node(self)
        start_ns = time.time_ns()
        for step in itertools.count():
            stamp_ns, began = start_ns + step * 10**9 // RATE, time.monotonic()
            self._publish(stamp_ns, self._step())
            if step % RATE == 0:
                roll = self._attitude.as_euler("ZYX", degrees=True)[2]
                self.get_logger().info(f"At {step // RATE} s: height {self._height:.1f} m, roll {roll:.1f} deg.")
            while True:
                is_late = self._commanded_ns and stamp_ns - self._commanded_ns > 1e9 * LONGEST_DELAY
                remaining = began + (PATIENCE if is_late else period) - time.monotonic()
                executor.spin_once(timeout_sec=max(remaining, 0.0))
                if remaining <= 0:
                    break

    def _on_command(self, message: WrenchStamped) -> None:
        torque, self._commanded_ns = message.wrench.torque, Time.from_msg(message.header.stamp).nanoseconds
        self._command = np.array([message.wrench.force.z, torque.x, torque.y, torque.z])

    def _step(self) -> np.ndarray:
        """Move on by one sample, and return what the accelerometers and the magnetometer feel (5, 3)."""
        self._wrench += (self._command - self._wrench) / (MOTOR_LAG * RATE)
        R, rate = self._attitude.as_matrix(), self._rate
        force = np.array([0.0, 0.0, self._wrench[0] / MASS]) - DRAG * (R.T @ self._velocity)
        theta = (self._wrench[1:] - np.cross(rate, INERTIA * rate)) / INERTIA
        if self._height <= 0.0 and (R @ force + GRAVITY)[2] <= 0.0:  # on the ground
            force, theta, rate, self._velocity = -R.T @ GRAVITY, np.zeros(3), np.zeros(3), np.zeros(3)
        self._velocity += (R @ force + GRAVITY) / RATE
        self._height += self._velocity[2] / RATE
        self._rate = rate + theta / RATE
        self._attitude = self._attitude * Rotation.from_rotvec((rate + self._rate) / (2 * RATE))
        felt = force + np.cross(theta, POSITIONS) + np.cross(rate, np.cross(rate, POSITIONS))
        return np.vstack([self._rng.normal(felt + self._biases, NOISE), self._rng.normal(R.T @ FIELD, FIELD_NOISE)])

    def _publish(self, stamp_ns: int, readings: np.ndarray) -> None:
        message = Vector3Stamped()
        message.header.stamp = Time(nanoseconds=stamp_ns).to_msg()
        for publisher, reading in zip(self._sensors, readings.tolist(), strict=True):
            message.vector.x, message.vector.y, message.vector.z = reading
            publisher.publish(message)


if __name__ == "__main__":
    rclpy.init()
    with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
        Quadrotor().fly()
