"""The SE(3) symmetry of second-order attitude kinematics: Section III of the paper.

A group element is (Q, q), a state is (R, Ω) and an input is (π, θ). Rotations are quaternions, and elements of so(3)
are their three-vectors. A tangent vector at a rotation R is the body-frame ω with dR/dt = R ω×.
"""

import numpy as np

from ..base.arrays import Floats
from ..base.compiled import inline
from .quaternions import Quaternion, inverse
from .vectors import Vector, cross

Element = tuple[Quaternion, Vector]
State = tuple[Quaternion, Vector]
Input = tuple[Vector, Vector]
Tangent = tuple[Vector, Vector]


@inline
def product(a: Element, b: Element) -> Element:
    """(A, a) · (B, b) = (AB, a + Ab)."""
    return a[0] @ b[0], a[1] + a[0] @ b[1]


@inline
def group_inverse(a: Element) -> Element:
    """(A, a)⁻¹ = (Aᵀ, −Aᵀa)."""
    return inverse(a[0]), -rho(a, a[1])


@inline
def rho(element: Element, output: Vector) -> Vector:
    """The action on a measured direction: Qᵀy."""
    return inverse(element[0]) @ output


@inline
def phi(element: Element, state: State) -> State:
    """The action on states: (RQ, Qᵀ(Ω + q))."""
    return state[0] @ element[0], rho(element, state[1] + element[1])


@inline
def psi(element: Element, velocity: Input) -> Input:
    """The action on inputs: (Qᵀ(π − q), Qᵀθ)."""
    return rho(element, velocity[0] - element[1]), rho(element, velocity[1])


@inline
def element_between(reference: State, state: State) -> Element:
    """The one element with which `phi` takes `reference` to `state`."""
    Q = inverse(reference[0]) @ state[0]
    return Q, Q @ state[1] - reference[1]


@inline
def kinematics(state: State, velocity: Input) -> Tangent:
    """dR/dt = R(Ω + π)×, dΩ/dt = θ."""
    return state[1] + velocity[0], velocity[1]


@inline
def lift(reference: State, element: Element, velocity: Input) -> Tangent:
    """The motion of (Q, q) that `phi` projects onto `kinematics`."""
    rate = phi(element, reference)[1]
    return rate + velocity[0], element[0] @ (cross(velocity[0], rate) + velocity[1])


@inline
def moved(reference: State, element: Element, turn: Quaternion, rate: Vector) -> Element:
    """One step along the lifted kinematics, in which the body turns by `turn` and Ω becomes `rate`.

    This is the group product of `element` and (T, TΩ′ − Ω), simplified. That factor has body-frame terms alone, so
    the step's projection cannot depend on the reference, as that of an Euler step of q would.
    """
    Q = element[0] @ turn
    return Q, Q @ rate - reference[1]


def lyapunov(
    R_true: Floats, rate_true: Floats, R_est: Floats, rate_est: Floats, field_world: Floats, k2: float
) -> Floats:
    """The paper's Lyapunov function (N,), from attitudes (N, 3, 3), body rates (N, 3) and the field (3,)."""
    directions = np.array([[0.0, 0.0, 1.0], np.asarray(field_world) / np.linalg.norm(field_world)])
    misalignment = np.sum((directions @ R_true - directions @ R_est) ** 2, axis=(-2, -1)) / 2
    return misalignment + np.sum((rate_true - rate_est) ** 2, axis=-1) / (2 * k2)
