"""Parameter files: as ROS reads them, as people save them, and as they are written."""

import json
import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest
import yaml

from gyroless_attitude.base.errors import ConfigError, InputError
from gyroless_attitude.config import Accelerometer, Config, Magnetometer, flatten, parameters_from_config
from gyroless_attitude.config.parameter_file import load_config, node_parameters, save_config

STORED = Path(__file__).parents[1] / "data" / "parameters_0.1.yaml"
CLEAN = STORED.read_text()
_OTHER_TWO = "imu2.position: [0, 1, 0], imu3.position: [0, 0, 1]"
AWKWARD = Config(
    accelerometers=(
        Accelerometer("on", position=(1e-5, 0, 0), bias=(1e-20, -0.0, 1e8), range=16),
        Accelerometer("null", position=(1, 0, 0), topic="~/inf"),
        Accelerometer("y", position=(0, 1, 0)),
        Accelerometer("nan", position=(0, 0, 1 / 3)),
    ),
    frame_id='größe: "#1" \\ *a',
    fixed_frame="1e3",
    k1=1e-7,
)

# Prints the parameters that a real node gets from each file.
ASK_RCLPY = """
import json, sys, rclpy
rclpy.init(args=[])
for path, namespace in json.loads(sys.argv[1]):
    node = rclpy.create_node("observer_node", namespace=namespace, cli_args=["--ros-args", "--params-file", path],
                             automatically_declare_parameters_from_overrides=True)
    values = {name: parameter.value for name, parameter in node.get_parameters_by_prefix("").items()}
    values = {k: v for k, v in values.items() if k not in ("use_sim_time", "start_type_description_service")}
    print(json.dumps(values, default=list))
    node.destroy_node()
"""


@pytest.fixture
def load(tmp_path):
    def load(content, **options):
        path = tmp_path / "array.yaml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_config(path, **options)

    return load


def block(key, parameters):
    return f"{key}:\n  ros__parameters: {{{parameters}}}\n"


def placed(key, parameters):
    return block(key, f"{parameters}, imu0.position: [0, 0, 0], imu1.position: [1, 0, 0], {_OTHER_TWO}")


def test_no_file_gives_the_defaults():
    assert load_config() == Config()


def test_the_first_releases_file_keeps_its_meaning():
    config = load_config(STORED)
    nose = Accelerometer(
        "nose",
        position=(0.12, 0, 0),
        topic="/sensors/nose",
        rpy=(3.141592653589793, 0, 0),
        bias=(0.25, -0.125, 1e-5),
        matrix=(1.01, 0, 0, 0.002, 0.99, 0, 0, 0, 1),
        range=156.9,
    )
    assert config.notes == ()
    assert config == Config(
        (nose, Accelerometer("tail", position=(-0.12, 0, 0)), Accelerometer("wing", position=(0, 0.2, 0.01))),
        (Magnetometer("compass", topic="imu/mag", bias=(1e-6, 0, -2e-6), delay=0.01),),
        estimator="kalman",
        k1=2,
        k2=0.5,
        magnetic_field=(0.5, 0, 0.866),
        declination=0.1,
        use_velocity=True,
        world_frame="ned",
        fixed_frame="map",
        frame_id="base_link",
        publish_tf=True,
        constant_dt=0.001,
    )


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        ("# größe in m²\n" + CLEAN).encode("cp1252"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(": ", ":\t").replace("\n", "\t\n"),
        CLEAN.replace("true", "True").replace("kalman", "Kalman").replace("ned", "NED"),
        CLEAN.replace("0.001", "1e-3").replace("0.0,", "0,"),
        CLEAN.replace("tail:\n      position", "tail.position"),
        CLEAN.replace("k1: 2.0", "k1: &two 2.0\n    k1: *two"),
        CLEAN.replace("position: [0.0, 0.2, 0.01]", "<<: [{position: [0.0, 0.2, 0.01]}, {position: [1, 1, 1]}]"),
        CLEAN.replace("k1: 2.0", "k1: &k 2.0").replace("k2: 0.5", "k2: &k 0.5\n    k2: *k"),
        CLEAN.replace("position: [0.0, 0.2, 0.01]", "<<: {position: [0.0, 0.2, 0.01]}\n      <<: {rpy: [0, 0, 0]}"),
        CLEAN.replace("tail:\n", "tail: &tail\n").replace("wing:\n", "wing:\n      <<: *tail\n"),
        "\n".join(line[4:] for line in CLEAN.splitlines()[3:]),
        CLEAN.replace("[nose", "!!python/tuple [nose"),  # as launch_ros writes lists
        CLEAN.replace(" ", "\u00a0"),  # as copied from a web page
        f"---\n{CLEAN}...\n",
        CLEAN + block("sim_node", "rate: 1.0") + block("/**/sim_node", "k1: 9.0"),
    ],
    ids=lambda _: "",
)
def test_a_file_as_people_save_it_reads_like_the_clean_one(load, content):
    config = load(content)
    assert (config, config.notes) == (load_config(STORED), ())


@pytest.mark.parametrize(
    "key",
    ["/**", "observer_node", "/observer_node", "/*", "/uav/observer_node", "/uav/**", "/**/observer_node", "/*/*"],
)
def test_every_key_that_can_mean_the_observer(load, key):
    assert load(placed(key, "k1: 7")).k1 == 7


def test_blocks_are_merged_and_namespaces_nest(load):
    config = load(placed("/**", "k1: 5, k2: 6") + "uav:\n  observer_node:\n    ros__parameters: {k1: 7}\n")
    assert (config.k1, config.k2) == (7, 6)


def test_two_vehicles_need_a_namespace(load):
    both = block("/a/observer_node", "k1: 5") + placed("/b/observer_node", "k1: 6")
    with pytest.raises(ConfigError, match=r"/a, /b\. Choose one with --namespace"):
        load(both)
    assert load(both, namespace="b").k1 == 6
    with pytest.raises(ConfigError, match="another node than /c/observer_node"):
        load(both, namespace="c")


@pytest.mark.parametrize(
    ("content", "note"),
    [
        (
            CLEAN.replace("declination", "declinaton"),
            "'declinaton' is unknown and was ignored; the nearest name is 'declination'",
        ),
        (CLEAN.replace("k1", "K1"), "the nearest name is 'k1'"),
        (CLEAN + block("observer", "k1: 9"), "'/observer' in"),
        (CLEAN + "    k1: 9.0\n", "sets k1 twice, on lines 24 and 35"),
    ],
    ids=lambda _: "",
)
def test_what_is_ignored_is_said(load, content, note):
    assert note in " ".join(load(content).notes)


def laughs():
    return "a0: &a0 [1, 1]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(60))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "has no parameters for observer_node"),
        (block("/**", "k1: 9"), "imu0.position is missing.*gyroless inspect"),
        (CLEAN.replace("/**", "imu_filter"), "has no parameters for observer_node.*'/imu_filter'"),
        (CLEAN.replace("ros__parameters", "ros_parameters"), "line 3: 'ros_parameters' must be spelt ros__parameters"),
        ("observer_node:\n  k1: 3.0\n", "line 2: 'k1' is not inside"),
        ("time,imu0_x\n1,2\n", "not inside a node's ros__parameters"),
        (CLEAN.replace("    k1", "\tk1"), "line 24: it is indented with a tab"),
        (CLEAN.replace("0.12, 0.0, 0.0]", "0.12, 0.0, 0.0"), "line 7: this is not valid YAML"),
        (CLEAN.replace("k1: 2.0", "k1: 2,5"), "k1 is '2,5'"),
        (CLEAN.replace("k1: 2.0", "k1: '2.0'"), "k1 is '2.0'"),
        (CLEAN.replace("k1: 2.0", "k1: .nan"), "k1 is nan"),
        (CLEAN.replace("k1: 2.0", "k1: " + "9" * 5000), "k1 is inf"),
        (CLEAN.replace("k1: 2.0", "k1: !!python/name:os.getcwd ''"), "k1 is ''"),
        (CLEAN.replace("map", "größe").encode("cp1252"), "fixed_frame holds a character in an unknown encoding"),
        (block("/**", "imu0.matrix: [[1, 0], [0, 1]]"), "one flat list"),
        (b"\x00\x01\x02\x03\xff" * 9, "control characters"),
        ("#" * 1_000_001, "over 1,000,000 characters"),
        ("[" * 100_000, "nested over 32 levels|nesting depth"),
        ("[" * 40 + "]" * 40, "nested over 32 levels"),
        (laughs(), "over 50,000 values, counting aliases"),
        (f"a: &a {'x' * 500_000}\nb: [{'*a, ' * 20}]", "over 50,000 values, counting aliases"),
        ("a: &a [*a]", r"alias \*a refers to nothing"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_a_file_that_cannot_be_used_is_refused_with_its_cause(load, content, cause):
    with pytest.raises(ConfigError, match=cause):
        load(content)


def test_a_path_that_is_no_file(tmp_path):
    with pytest.raises(ConfigError, match="does not exist"):
        load_config(tmp_path / "absent.yaml")
    with pytest.raises(ConfigError, match="is a folder"):
        load_config(tmp_path)


@pytest.mark.parametrize("config", [Config(), AWKWARD, load_config(STORED)], ids=["paper", "awkward", "stored"])
def test_a_saved_file_gives_the_same_parameters_back(tmp_path, config):
    path = tmp_path / "saved.yaml"
    save_config(config, path, comment="From 'a\nk1: 5\u2028k2: 6\x1b'")
    loaded = load_config(path)
    assert (loaded, loaded.notes) == (config, ())
    assert yaml.safe_load(path.read_bytes()) == {"/**": {"ros__parameters": parameters_from_config(config)}}


def test_saving_replaces_a_file_only_when_told_to(tmp_path):
    path = tmp_path / "saved.yaml"
    save_config(Config(), path)
    with pytest.raises(InputError, match="exists already"):
        save_config(replace(Config(), k1=9), path)
    assert load_config(path).k1 is None
    save_config(replace(Config(), k1=9), path, overwrite=True)
    assert load_config(path).k1 == 9


@pytest.mark.ros
def test_a_real_node_reads_the_same_values(tmp_path):
    pytest.importorskip("rclpy", reason="needs ROS 2 (rclpy)")
    saved, scalars, keys = (tmp_path / f"{name}.yaml" for name in ("saved", "scalars", "keys"))
    save_config(AWKWARD, saved)
    scalars.write_text(
        block("/**", "a: 1e-3, b: 010, c: 0x1F, d: y, e: Off, f: '1', g: 1_0, h: -.5, i: 2024-01-01, j: 09")
    )
    keys.write_text(
        block("/**", "a: 1, b: 1, c: 1")
        + block("observer_node", "a: 2")
        + block("other", "c: 3")
        + "uav:\n  observer_node:\n    ros__parameters: {b: 4, d: {e: 5}}\n"
    )
    cases = [(str(saved), ""), (str(scalars), ""), (str(keys), ""), (str(keys), "/uav")]
    isolated = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", "ROS_LOCALHOST_ONLY": "1", "ROS_DOMAIN_ID": "101"}
    command = [sys.executable, "-c", ASK_RCLPY, json.dumps(cases)]
    environment = os.environ | isolated | {"ROS_LOG_DIR": str(tmp_path)}
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=60)
    assert done.returncode == 0, done.stderr
    answers = [json.loads(line) for line in done.stdout.splitlines()]
    assert answers[0] == flatten(parameters_from_config(AWKWARD))
    assert answers == [node_parameters(Path(path), "observer_node", namespace)[0] for path, namespace in cases]
