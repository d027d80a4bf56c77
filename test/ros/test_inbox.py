"""The order in which messages of several topics are taken, when the node is held up."""

import time
from types import SimpleNamespace

import numpy as np
import pytest
from rig import Vector3Stamped, rclpy

from gyroless_attitude.ros.inbox import Inbox
from gyroless_attitude.ros.wiring import OUTPUT_QOS

pytestmark = pytest.mark.ros


def test_a_stall_between_two_topics_makes_neither_look_late_and_loses_nothing(new_rig):
    rig, topics, sent, taken = new_rig(), ("first", "second"), [], []
    inbox = Inbox(rig.node, [(Vector3Stamped, topic) for topic in topics], OUTPUT_QOS, max_delay=0.0)
    publishers = [rig.node.create_publisher(Vector3Stamped, topic, OUTPUT_QOS) for topic in topics]
    rig.wait_for(lambda: all(each.get_subscription_count() for each in publishers))

    class Stalling(list):
        """Three samples of each sensor arrive after the first topic has been emptied, and before the second."""

        def __iter__(self):
            yield self[0]
            for index in [0, 1] * 3 * (not sent):
                publishers[index].publish(Vector3Stamped())
                assert publishers[index].wait_for_all_acked(rclpy.duration.Duration(seconds=60))
                sent.append(index)
            yield self[1]

    inbox._sources = Stalling(inbox._sources)
    rig.wait_for(lambda: len(taken) == 6, lambda: taken.extend(index for _, _, index, _ in inbox.take(0.0)))
    assert taken == sent
    assert inbox.collect_drops() == [0, 0]


@pytest.mark.parametrize("reception", [time.time_ns, lambda: 0], ids=["when taken", "none"])
@pytest.mark.parametrize("clock_ahead", [0, 3600, -3600])
def test_a_stall_keeps_the_order_without_times_of_reception_whatever_a_publishers_clock(
    new_rig, reception, clock_ahead
):
    """The times are changed into those of Cyclone DDS, from Jazzy on and before it."""
    rig, topics, taken = new_rig(), ("first", "second"), []
    inbox = Inbox(rig.node, [(Vector3Stamped, topic) for topic in topics], OUTPUT_QOS)
    publishers = [rig.node.create_publisher(Vector3Stamped, topic, OUTPUT_QOS) for topic in topics]
    rig.wait_for(lambda: all(each.get_subscription_count() for each in publishers))

    def as_cyclone(handle, ahead_ns):
        def take_message(*arguments):
            if message := handle.take_message(*arguments):
                message[1].update(
                    received_timestamp=reception(), source_timestamp=message[1]["source_timestamp"] + ahead_ns
                )
            return message

        return SimpleNamespace(take_message=take_message)

    inbox._sources = [
        (as_cyclone(each, index * clock_ahead * 10**9), kind) for index, (each, kind) in enumerate(inbox._sources)
    ]
    for count, pause in [(1, 0.0)] * 5 + [(10, 0.03)]:
        taken.clear()
        for _ in range(count):
            time.sleep(pause)
            for publisher in publishers:
                publisher.publish(Vector3Stamped())
        rig.wait_for(
            lambda count=count: len(taken) == 2 * count, lambda: taken.extend(each[2] for each in inbox.take(0.0))
        )
    lead = np.cumsum(np.where(taken, -1, 1))
    assert np.abs(lead).max() <= 3, "one after the other, a topic would lead by all ten"


def test_a_message_that_was_slow_on_its_way_does_not_shuffle_the_topics_of_one_clock(new_rig):
    inbox = Inbox(new_rig().node, [(Vector3Stamped, "first")], OUTPUT_QOS)
    inbox._drained_before_ns = inbox._drained_ns = now_ns = time.time_ns()
    late = {"source_timestamp": now_ns - 3_000_000, "received_timestamp": now_ns + 1000}
    assert inbox._timing(0, late, late) == ("source_timestamp", 0)
