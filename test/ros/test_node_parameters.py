"""How observer_node starts from parameter files, and how it refuses to."""

import pytest
from rig import TYPES

from gyroless_attitude.config import Config
from gyroless_attitude.config.parameters import PAPER_POSITIONS
from gyroless_attitude.ros.isolation import node_command
from gyroless_attitude.ros.tf_frames import frames_in

pytestmark = pytest.mark.ros


def write(rig, text, key="/**", encoding="utf-8"):
    """The paper's positions are added for the sensors that `text` does not place."""
    placed = [
        f"{name}.position: {list(at)}" for name, at in PAPER_POSITIONS.items() if f"{name}: {{position" not in text
    ]
    lines = "".join(f"    {line}\n" for line in [*placed, *text.splitlines()])
    rig.config_file.write_text(f"{key}:\n  ros__parameters:\n{lines}", encoding)


@pytest.mark.smoke
def test_files_as_people_write_them_are_taken_and_misspellings_are_said(new_rig):
    from rcl_interfaces.srv import GetParameters, ListParameters

    rig = new_rig()
    text = "estimator: observer\nk1: 4\nk2: 2.0\nuse_sim_time: true\n"
    text += "imu1: {position: [0.5, 0, 0]}\nimu3: {position: [0, 0, 2]}\nestimater: x"
    write(rig, text, encoding="utf-8-sig")
    other = rig.folder / "other.yaml"
    other.write_text("attitude_filter:\n  ros__parameters:\n    k1: 7.0\n")
    rig.start_observer(arguments=["--params-file", str(other)], k2=5, declinaton=0.1)

    assert rig.get_parameter("k1").double_value == 4.0
    assert rig.get_parameter("k2").double_value == 5.0, "-p wins over the file"
    assert rig.get_parameter("use_sim_time").bool_value
    assert list(rig.get_parameter("imu1.position").double_array_value) == [0.5, 0.0, 0.0]
    names = rig.call(ListParameters, "list_parameters").result.names
    assert all(value.type for value in rig.call(GetParameters, "get_parameters", names=names).values), "none is unset"
    assert "imu3 at [0, 0, 2]" in rig.log()
    status = rig.wait_for(lambda: rig.said("parameters", "parameter"))[0]
    for said in (rig.log(), status.message):
        for words in ("'estimater'", "'estimator'", "'declinaton'", "'declination'", "attitude_filter", "/**"):
            assert words in said


def test_a_silent_topic_is_named_again_and_again_when_nothing_arrives(new_rig):
    rig = new_rig({"imu2.topic": "imu2/data_row"})
    rig.start_observer(arguments=["-r", "imu/mag:=compass"])
    rig.node.create_publisher(TYPES["imu/data"], "imu2/data_raw", 10)
    hint = f"the nearest topic that has one is /{rig.namespace}/imu2/data_raw"
    status = rig.wait_for(lambda: [status for status in rig.said("imu2", "silent") if hint in status.message])[0]
    assert f"/{rig.namespace}/imu2/data_row" in status.message
    assert status.level == status.ERROR

    rig.wait_for(lambda: rig.log().count(f"mag (/{rig.namespace}/compass)") >= 2)
    assert len(rig.said("mag", "silent")) > 2, "the log is throttled, and the diagnostics are not"


@pytest.mark.parametrize(
    ("text", "arguments", "words"),
    [
        ("imu2: {position: [2, 0, 0]}\nimu3: {position: [3, 0, 0]}", [], ["imu2.position", "line"]),
        ("\n".join(f"imu{i}: {{position: [0, 0, 0]}}" for i in range(4)), [], ["imu1.position", "one point"]),
        ("imu1: {position: [100, 0, 0]}", [], ["imu1.position", "millimetres"]),
        ("k1: 3.0", ["-p", "k1:=-3.0"], ["k1", "positive"]),
        ("k2: .nan", [], ["k2", "nan"]),
        ("k1: [3.0", [], ["array.yaml"]),
        ("k1: 3.0", ["--params-file", "absent.yaml"], ["absent.yaml"]),
        ("k1: 3.0", ["-p", "k1"], ["k1", "usage"]),
        ("k1: 3.0", ["--", "array.yaml"], ["'array.yaml'", "--params-file"]),
        ("imu0: {topic: imu/data}", [], ["imu0.topic", "publishes"]),
        ("k1: 3.0", ["-r", "imu1/data_raw:=imu0/data_raw"], ["imu1.topic", "imu0.topic"]),
        pytest.param(
            "publish_tf: true",
            [],
            ["publish_tf", "tf2_msgs"],
            marks=pytest.mark.skipif("/tf" in TYPES, reason="tf2_msgs is installed, so this is not refused"),
        ),
    ],
)
def test_a_wrong_start_is_refused_by_name(new_rig, text, arguments, words):
    rig = new_rig()
    write(rig, text)
    assert rig.start_node("observer_node", arguments=arguments).wait(90) == 1
    assert "Traceback" not in rig.log()
    assert all(word in rig.log() for word in words), rig.log()


@pytest.mark.parametrize("key", [None, "attitude_filter", "/uav9/observer_node"])
def test_no_layout_is_assumed(new_rig, key):
    rig = new_rig()
    write(rig, "estimator: kalman", key)
    assert rig.start("node", node_command("observer_node", rig.namespace, key and rig.config_file)).wait(90) == 1
    assert all(words in rig.log("node") for words in ("--params-file", "gyroless inspect", key or "positions"))


def test_only_default_frames_take_the_namespace():
    assert frames_in("/", Config()) == ("odom", "imu_link")
    assert frames_in("/fleet/uav1", Config()) == ("fleet/uav1/odom", "fleet/uav1/imu_link")
    assert frames_in("/uav1", Config(fixed_frame="/odom", frame_id="body")) == ("odom", "body")
