import numpy as np
import pytest
from plants import LANE_GAINS, cube
from scipy.linalg import solve_discrete_are

from lpvsets import ConvergenceError, LPVSystem, NoInvariantSetError, Polytope, check_invariance, maximal_rpi
from lpvsets_vehicle import lateral_system


def test_lane_keeping_set_has_its_known_size():
    system = lateral_system()
    S = maximal_rpi(system, LANE_GAINS).set
    assert (len(S.b), len(S.vertices)) == (58, 278)
    assert S.volume() == pytest.approx(603.2858, abs=1e-4)
    assert not check_invariance(system, 1.001 * S, LANE_GAINS).holds
    assert not check_invariance(system, 0.01 * S, LANE_GAINS).holds


def test_the_published_set_of_two_vertices():
    system = LPVSystem.from_vertices([[[0.5, 0], [1, -0.5]], [[0.9, 0], [1, -0.5]]], states=cube(10, 2))
    assert maximal_rpi(system).set == cube(10, 2) & Polytope([[1, -0.5], [-1, 0.5]], [10, 10])


def test_mass_chain_of_twenty_states():
    eye, h = np.eye(10), 0.5
    T = 2 * eye - np.eye(10, k=1) - np.eye(10, k=-1)
    A0, A1 = np.block([[eye, h * eye], [0 * eye, eye]]), np.block([[-h * h * T, 0 * eye], [-h * T, 0 * eye]])
    B = np.vstack([h * h * eye, h * eye])
    P = solve_discrete_are(A0 + A1, B, np.eye(20), eye)
    K = -np.linalg.solve(eye + B.T @ P @ B, B.T @ P @ (A0 + A1))
    result = maximal_rpi(LPVSystem([A0, A1], B, Polytope.box(0.8, 1.2), cube(4, 20), cube(1, 10), cube(0.01, 20)), K)
    assert result.iterations <= 5
    assert 40 < len(result.set.b) <= 500


def test_a_disturbance_too_large_names_the_bound_and_what_fits():
    with pytest.raises(NoInvariantSetError, match="state 0") as caught:
        maximal_rpi(LPVSystem([[0.5]], states=cube(1, 1), disturbance=cube(0.8, 1)))
    assert 0.615 <= caught.value.fraction <= 0.625


def test_the_iteration_cap_is_an_error():
    with pytest.raises(ConvergenceError, match="still shrinking"):
        maximal_rpi(lateral_system(), LANE_GAINS, max_iterations=2)
