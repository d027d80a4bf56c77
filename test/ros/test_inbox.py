"""The order in which messages of several topics are taken, when the node is held up."""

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
