"""The maximal robustly positively invariant set."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lpvsets._progress import progress
from lpvsets._validation import Array, as_count
from lpvsets.errors import ConvergenceError, NoInvariantSetError, NumericalError
from lpvsets.geometry.polytope import Polytope
from lpvsets.invariance.certificate import Certificate, admissible_rows, check_invariance
from lpvsets.systems.closed_loop import input_rows, paired_loops, vertex_gains
from lpvsets.systems.lpv import LPVSystem, require_system

_MAX_ROWS = 5000
_BISECTIONS = 7
#: An unstable loop that has not settled by then is shrinking the set towards a lower dimension for ever.
_UNSTABLE_PASSES = 100


@dataclass(frozen=True)
class InvariantSet:
    """A set, the check that it passed, and the number of passes that added rows to the constraints."""

    set: Polytope
    certificate: Certificate
    iterations: int


def maximal_rpi(system: LPVSystem, gain: Any = None, *, max_iterations: int = 2000) -> InvariantSet:
    """The states from which ``u = K(p) x`` keeps all constraints for ever, whatever p and w do.

    Algorithm: start from the constraints, and for each new row ``f x <= h`` add ``f Acl_j x <= h - support_W(f)``
    unless it is redundant. No vertices are listed. Where B and K both vary, the set is maximal for a hull of the loop.

    Parameters
    ----------
    gain : Feedback, one matrix, one matrix a vertex, or None

    Raises
    ------
    NoInvariantSetError
        With the constraint that is the obstacle, and a fraction of the disturbance that fits.
    ConvergenceError
        After `max_iterations` passes or 5,000 rows.

    Examples
    --------
    >>> X, W = Polytope.box([-10, -10], [10, 10]), Polytope.box([-1, -1], [1, 1])
    >>> round(maximal_rpi(LPVSystem(A=[[0.5, 0], [1, -0.5]], states=X, disturbance=W)).set.volume(), 6)
    328.0
    """
    require_system(system)
    K = vertex_gains(system, gain)
    loops = np.unique(paired_loops(system, K).reshape(-1, system.n_states, system.n_states), axis=0)
    problem = (system, K, loops, as_count(max_iterations, "max_iterations"))
    found, count = _iterate(*problem, 1.0)
    if found is None:
        raise _obstacle(problem, count)
    certificate = check_invariance(system, found, K)
    if not certificate.holds:
        raise NumericalError(f"the computed set failed its invariance check: {certificate}")
    return InvariantSet(found, certificate, count)


def _iterate(system: LPVSystem, K: Array, loops: Array, cap: int, fraction: float) -> tuple[Polytope | None, int]:
    """The set and the number of passes, or None and the constraint whose descendant emptied it."""
    A, b = admissible_rows(system, K)
    source = np.arange(len(b))
    current, pruned = Polytope.universe(system.n_states), 50
    for count in progress(range(cap + 1), "maximal RPI set", np.inf):
        length = np.linalg.norm(A, axis=1)
        length[length == 0] = 1.0
        A, b = A / length[:, None], b / length
        new = Polytope(A, b)
        smaller = current & new
        if smaller.is_empty:
            last = next(i for i in range(len(b)) if (current & Polytope(A[: i + 1], b[: i + 1])).is_empty)
            return None, int(source[last])
        # Only rows that cut the set have descendants, and of those only the ones that still touch it.
        allowance = smaller._allowance[len(current.b) :]
        keep = current.support(A) > b + allowance
        if not keep.any():
            return current.minimal(), max(count - 1, 0)
        keep[keep] = smaller.support(A[keep]) >= (b - allowance)[keep]
        _, first = np.unique(np.column_stack([A, b])[keep], axis=0, return_index=True)
        A, b, source = A[keep][first], b[keep][first], source[keep][first]
        current = current & Polytope(A, b)
        if len(current.b) > 2 * pruned:
            current = current.minimal()
            pruned = max(pruned, len(current.b))
        if len(current.b) > _MAX_ROWS:
            break
        b = np.tile(b - fraction * system.disturbance.support(A), len(loops))
        A, source = (A @ loops).reshape(-1, system.n_states), np.tile(source, len(loops))
        if count == _UNSTABLE_PASSES and _radius(loops) > 1:
            break
    raise ConvergenceError(
        f"the set was still shrinking after {count} passes, with {len(current.b)} rows; the closed loop has poles of "
        f"modulus up to {_radius(loops):.4g}. Use a gain with faster decay for all p, or raise max_iterations"
    )


def _radius(loops: Array) -> float:
    return float(np.abs(np.linalg.eigvals(loops)).max())


def _obstacle(problem: tuple[LPVSystem, Array, Array, int], row: int) -> NoInvariantSetError:
    system, _, loops, _ = problem
    G, h = input_rows(system)
    if row < len(system.states.b):
        name, a, bound = "state", system.states.A[row], system.states.b[row]
    else:
        row = (row - len(system.states.b)) % len(h)
        name, a, bound = "input", G[row], h[row]
    if np.count_nonzero(a) == 1:
        i = int(np.abs(a).argmax())
        constraint = f"{name} {i} {'<=' if a[i] > 0 else '>='} {bound / a[i]:.6g}"
    else:
        constraint = f"{a.round(6).tolist()} · {name} <= {bound:.6g}"
    fits, fails = 0.0, 1.0
    if _radius(loops) >= 1:
        advice = f"the closed loop is not stable (it has a pole of modulus {_radius(loops):.4g}; the sign is u = +K x)"
    else:
        for _ in range(_BISECTIONS):
            middle = (fits + fails) / 2
            try:
                exists = _iterate(*problem, middle)[0] is not None
            except NumericalError:
                exists = False
            fits, fails = (middle, fails) if exists else (fits, middle)
        fits = np.floor(fits * 1000) / 1000
        advice = f"{fits:g} of this disturbance set would fit" if fits else "not even 1 % of the disturbance set fits"
    return NoInvariantSetError(f"no invariant set fits: {constraint} cannot be kept; {advice}", constraint, float(fits))
