"""The check that a set is robustly positively invariant within the constraints."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lpvsets._tolerances import VIOLATION
from lpvsets._validation import Array
from lpvsets.errors import InvalidInputError
from lpvsets.geometry.polytope import Polytope
from lpvsets.systems.closed_loop import input_rows, paired_loops, vertex_gains
from lpvsets.systems.lpv import LPVSystem, require_system


@dataclass(frozen=True)
class Certificate:
    """Least slacks, relative to the size of the set: of its own facets after one step, and of the constraints."""

    margin: float
    constraint_margin: float

    @property
    def holds(self) -> bool:
        """Whether both margins are at least -1e-6. Those of a maximal set are zero up to round-off."""
        return min(self.margin, self.constraint_margin) >= -VIOLATION


def admissible_rows(system: LPVSystem, K: Array) -> tuple[Array, Array]:
    """The state constraints, then the input constraints under the gain of each vertex, as rows on x."""
    G, h = input_rows(system)
    return np.vstack([system.states.A, *(G @ K)]), np.concatenate([system.states.b, np.tile(h, len(K))])


def check_invariance(system: LPVSystem, candidate: Polytope, gain: Any = None) -> Certificate:
    """Check by support values that ``u = K(p) x`` keeps `candidate` in itself and within the constraints.

    Where B and K both vary, the check covers a hull of the closed loop, so it is sufficient but not necessary.

    Examples
    --------
    >>> system = LPVSystem(A=[[0.5]], disturbance=Polytope.box(-1, 1))
    >>> check_invariance(system, Polytope.box(-3, 3)).holds, check_invariance(system, Polytope.box(-1, 1)).holds
    (True, False)
    """
    require_system(system)
    if not isinstance(candidate, Polytope) or candidate.dim != system.n_states or candidate.is_empty:
        raise InvalidInputError(f"the set must be a non-empty Polytope in {system.n_states} dimensions: {candidate!r}")
    K = vertex_gains(system, gain)
    F, h = candidate.A, candidate.b
    images = F @ paired_loops(system, K).reshape(-1, system.n_states, system.n_states)
    reach = candidate.support(images.reshape(-1, system.n_states)).reshape(len(images), -1).max(axis=0)
    G, g = admissible_rows(system, K)
    return Certificate(
        _least_slack(candidate, F, h, reach + system.disturbance.support(F)),
        _least_slack(candidate, G, g, candidate.support(G)),
    )


def _least_slack(candidate: Polytope, A: Array, b: Array, reach: Array) -> float:
    width = (b + candidate.support(-A)) / 2
    size = np.where(np.isfinite(width) & (width > 0), width, np.where(b != 0, np.abs(b), 1.0))
    return float(((b - reach) / size).min(initial=np.inf))
