"""Closed-loop simulation of a controller on its own model."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from lpvsets._progress import progress
from lpvsets._validation import Array, as_count, as_matrix, as_vector
from lpvsets.errors import InvalidInputError
from lpvsets.mpc.controller import Solution, TubeMPC, _within
from lpvsets.systems.scheduling import SchedulingTube


@dataclass(frozen=True, eq=False)
class Trajectory:
    """A closed-loop run. Row k holds what acted at step k; `states` has one more row, the final state.

    `cost` is the sum of ``x'Qx + u'Ru``. `violations` counts the steps whose input or next state broke a constraint by
    more than 1e-6 of the set's size, and `fallbacks` those whose status was not ``"optimal"``.
    """

    states: Array = field(repr=False)
    inputs: Array = field(repr=False)
    parameters: Array = field(repr=False)
    disturbances: Array = field(repr=False)
    solutions: tuple[Solution, ...] = field(repr=False)
    cost: float
    violations: int
    fallbacks: int


def simulate(
    mpc: TubeMPC,
    x0: ArrayLike,
    steps: int,
    *,
    parameters: ArrayLike | None = None,
    disturbances: ArrayLike | None = None,
    tubes: Sequence[SchedulingTube] | None = None,
    seed: int = 0,
) -> Trajectory:
    """Reset `mpc` and run it from `x0`.

    `parameters`, `disturbances` and `tubes` hold one entry a step. Where p or w is left out, it jumps at random between
    the vertices of its set, from `seed`.

    Raises
    ------
    InfeasibleError
        If the start is infeasible. Later infeasibility is met by a fallback and counted.

    Examples
    --------
    >>> from lpvsets import LPVSystem, Polytope
    >>> system = LPVSystem(A=[[1.2]], B=[[1]], inputs=Polytope.box(-1, 1), disturbance=Polytope.box(-0.1, 0.1))
    >>> simulate(TubeMPC(system, Q=1, R=1), [2], steps=20).violations
    0
    """
    system, steps = mpc.system, as_count(steps, "steps")
    random = np.random.default_rng(as_count(seed, "seed", 0))
    if tubes is not None and (len(tubes) != steps or parameters is None):
        raise InvalidInputError(f"tubes must hold one tube for each of the {steps} steps, and come with parameters")
    if parameters is None:
        parameters = system.parameter_vertices[random.integers(system.n_vertices, size=steps)]
    if disturbances is None:
        disturbances = random.choice(system.disturbance.vertices, steps)
    p = as_matrix(parameters, "parameters", steps, system.n_parameters)
    w = as_matrix(disturbances, "disturbances", steps, system.n_states)
    x, solutions = [as_vector(x0, "x0", system.n_states)], []
    mpc.solve(x[0], p[0], None if tubes is None else tubes[0])
    mpc.reset()
    for k in progress(range(steps), "closed loop"):
        solutions.append(mpc.step(x[k], p[k], None if tubes is None else tubes[k]))
        x.append(system.A(p[k]) @ x[k] + system.B(p[k]) @ solutions[k].u + w[k])
    X, U = np.array(x), np.array([solution.u for solution in solutions])
    assert system.inputs is not None
    kept = sum(_within(system.states, X[k + 1]) and _within(system.inputs, U[k]) for k in range(steps))
    cost = float(np.sum(X[:-1] @ mpc.Q * X[:-1]) + np.sum(U @ mpc.R * U))
    fallbacks = sum(solution.status != "optimal" for solution in solutions)
    return Trajectory(X, U, p, w, tuple(solutions), cost, steps - kept, fallbacks)
