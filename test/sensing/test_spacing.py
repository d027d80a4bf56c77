"""A layout that the estimators accept, but that real sensors cannot make work, is named."""

import re

import numpy as np
import pytest
from faults import Flight, array

from gyroless_attitude import Estimator

CORNER = np.vstack([np.zeros(3), np.eye(3)])


def line(length, width):
    return [(0, 0, 0), (length / 3, width, 0), (2 * length / 3, 0, width), (length, 0, 0)]


def said(positions, estimator):
    findings = Estimator(array(positions, estimator=estimator, k1=3.0)).diagnose()
    return [finding for finding in findings if finding.code == "poor_layout"]


@pytest.mark.parametrize(
    ("positions", "estimator", "words"),
    [
        (0.004 * CORNER, "observer", "too small.* 5.66 mm apart"),
        ([(0, 0, 0), (0.008, 0, 0), (0, 0.005, 0)], "kalman", "too small"),
        (line(0.3, 0.02), "kalman", "nearly a line.*turn about x"),
        (np.roll(line(0.3, 0.005), 1, axis=1), "observer", "nearly a line.*turn about y"),
        (CORNER * [0.2, 0.2, 0.005], "observer", "nearly flat.*kalman"),
    ],
)
def test_a_poor_layout_is_named_with_what_is_wrong(positions, estimator, words):
    (finding,) = said(positions, estimator)
    assert re.search(f"layout is {words}", finding.message)


@pytest.mark.parametrize(
    "positions", [0.03 * CORNER, 0.04 * CORNER[:3], CORNER * [0.2, 0.2, 0.005], line(2, 0.1)], ids=range(4)
)
def test_a_small_flat_or_long_layout_that_works_is_not(positions):
    assert not said(positions, "kalman")


def test_replay_blames_the_layout_and_not_the_magnetometer():
    config = array(0.005 * CORNER, estimator="kalman")
    findings = Flight("kalman", seconds=20, config=config, scenario="weave", rate=200.0).replay().findings
    assert ("poor_layout", "") in findings
    assert not [finding for finding in findings.values() if "magnet" in finding.message]
