import numpy as np
import pytest
from plants import cube, double_integrator, two_by_two

from lpvsets import LPVSystem, Polytope, SchedulingTube

PENTAGON = Polytope.from_vertices([[-1, -1], [1, -1], [1, 0.2], [0, 1], [-1, 0.5]])


@pytest.mark.parametrize("parameters", [cube(1, 2), PENTAGON])
@pytest.mark.parametrize("p", [[0.3, -0.4], [1, -1], [1, 0]])
def test_weights_are_convex_and_reproduce_the_matrices(parameters, p):
    system = two_by_two(parameters)
    weights = system.weights(p)
    assert weights.min() >= 0
    assert np.tensordot(weights, system.A_vertices, 1) == pytest.approx(system.A(p))


def test_tubes_are_clipped_to_the_parameter_set():
    system = double_integrator()
    tube = SchedulingTube.around(system, [-0.5, 0.9], relative=0.2)
    assert np.hstack([tube.lower, tube.upper]) == pytest.approx(np.array([[-0.6, -0.4], [0.72, 1]]))
    assert SchedulingTube.from_rate(system, 0.5, 0.4, 3).upper.ravel() == pytest.approx([0.5, 0.9, 1])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: LPVSystem(np.eye(4), np.ones((3, 1))), "B has 3 rows but A has 4"),
        (lambda: LPVSystem([[np.nan]]), "A contains NaN"),
        (lambda: LPVSystem(np.eye(2), states=cube(1, 3)), "state set has dimension 3"),
        (lambda: LPVSystem([np.eye(2), np.eye(2)]), "no parameter set"),
        (lambda: double_integrator().A(1.5), "outside the parameter set"),
    ],
)
def test_bad_input_names_its_cause(build, message):
    with pytest.raises(ValueError, match=message):
        build()
