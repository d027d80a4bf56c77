# What colcon.sh and installs.sh share. Both take a virtual environment and work in a scratch folder.
set -euo pipefail
checkout=$PWD
PATH=$(realpath "$1")/bin:$PATH
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

# Builds use a copy: they must not depend on ignored files, nor write beside tests that are running.
copy_source_to() {
    mkdir -p "$1"
    git -C "$checkout" ls-files -z --cached --others --exclude-standard |
        tar -c -C "$checkout" --null --ignore-failed-read -T - | tar -x -C "$1"
}

has_ros() {
    python -c 'import importlib.util, sys; sys.exit(not importlib.util.find_spec("rclpy"))'
}
