"""The `replay_node` executable, which replay.launch.py starts in place of `observer_node`."""

from typing import NoReturn

from .process import run_node


def main() -> NoReturn:
    run_node("replay_node", "bag_estimating", "ReplayNode")


if __name__ == "__main__":
    main()
