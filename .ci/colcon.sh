#!/usr/bin/env bash
# Build with colcon in a scratch workspace, plain and with --symlink-install, and run what it installs.
# Usage: colcon.sh VENV, where VENV has colcon, the dependencies and ROS 2 wheels.
set -euo pipefail
export PATH=$(realpath "$1")/bin:$PATH
pip uninstall --quiet --yes gyroless_attitude
workspace=$(mktemp -d)
trap 'rm -rf "$workspace"' EXIT
mkdir -p "$workspace/src/gyroless_attitude"
cp -r package.xml setup.py setup.cfg pyproject.toml config gyroless_attitude launch resource test \
    "$workspace/src/gyroless_attitude"
cd "$workspace"

for flags in "" --symlink-install; do
    echo "== colcon build $flags"
    rm -rf build install
    colcon build $flags
    prefix=$workspace/install/gyroless_attitude
    test -f "$prefix/share/ament_index/resource_index/packages/gyroless_attitude"
    for folder in config launch; do
        diff -r -x __pycache__ "src/gyroless_attitude/$folder" "$prefix/share/gyroless_attitude/$folder"
    done
    (
        set +u
        source install/setup.bash
        # This is the folder in which `ros2 run` looks.
        executables=$prefix/lib/gyroless_attitude
        "$executables/gyroless" simulate --scenario paper --duration 1 --output simulated.csv --overwrite
        GYROLESS_EXECUTABLES=$executables colcon test --return-code-on-test-failure --event-handlers console_cohesion+ \
            --pytest-args -k test_sim_node_drives_observer_node | tee test.log
        grep -q '1 passed' test.log
    )
done
