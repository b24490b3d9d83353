"""Random LPV systems, and closed loops that press on the guarantee of tube MPC."""

import numpy as np
from plants import cube

from lpvsets import InfeasibleError, LPVSystem, SchedulingTube, TubeMPC, simulate


def random_controller(seed):
    """2 to 6 states and 1 to 3 parameters; in every third system B depends on p."""
    random = np.random.default_rng(seed)
    n, m, q = random.integers([2, 1, 1], [7, 3, 4])
    A, B = random.normal(size=(n, n)), random.normal(size=(n, m))
    A *= random.uniform(0.6, 1.05) / np.abs(np.linalg.eigvals(A)).max()
    A_terms = [A, *random.normal(0, 0.02, (q, n, n))]
    B_terms = [B, *random.normal(0, 0.03, (q, n, m))] if seed % 3 == 0 else B
    return TubeMPC(LPVSystem(A_terms, B_terms, cube(1, q), cube(5, n), cube(1, m), cube(0.02, n)), 1, 1, 3)


def edge_of_feasibility(mpc, direction, p, tube=None):
    inside, outside = 0.0, 30.0
    for _ in range(12):
        try:
            mpc.solve((inside + outside) / 2 * direction, p, tube)
            inside = (inside + outside) / 2
        except InfeasibleError:
            outside = (inside + outside) / 2
    return inside * direction


def hostile_run(mpc, seed, steps):
    """From the edge of the feasible region, with p at corners of its tube and w at vertices of W."""
    random, system = np.random.default_rng(seed), mpc.system
    nominal = random.uniform(-1, 1, (steps + mpc.horizon, system.n_parameters))
    tubes = [SchedulingTube.around(system, nominal[k : k + mpc.horizon], absolute=0.6) for k in range(steps)]
    p = (nominal + random.choice([-0.6, 0.6], nominal.shape)).clip(-1, 1)[:steps]
    start = edge_of_feasibility(mpc, random.normal(size=system.n_states), p[0], tubes[0])
    return simulate(mpc, start, steps, parameters=p, tubes=tubes, seed=seed)
