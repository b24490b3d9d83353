"""Affine linear parameter-varying systems."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from lpvsets._validation import Array, as_array, as_matrix, as_vector, frozen
from lpvsets.errors import InvalidInputError
from lpvsets.geometry.polytope import Polytope
from lpvsets.systems.parameters import Blend


class LPVSystem:
    """The system ``x⁺ = A(p) x + B(p) u + w`` with ``A(p) = A0 + p1 A1 + ...``, and its constraints.

    Parameters
    ----------
    A : array_like
        The list ``[A0, A1, ...]``, or one matrix.
    B : array_like, optional
        One matrix, or the list ``[B0, B1, ...]``.
    parameters : Polytope, optional
        The bounded set of p; left out for a time-invariant system.
    states, inputs : Polytope, optional
        The constraints; the whole space by default.
    disturbance : Polytope, optional
        The bounded set of w; the point zero by default.

    Attributes
    ----------
    parameter_vertices, A_vertices, B_vertices : ndarray
        The vertices of the parameter set, and the matrices there. "One gain a vertex" means this order.

    Examples
    --------
    >>> system = LPVSystem(A=[[[1, 1], [0, 1]], [[0, 0.2], [0, 0]]], B=[0.5, 1], parameters=Polytope.box(-1, 1))
    >>> system.A(0.5).tolist()
    [[1.0, 1.1], [0.0, 1.0]]
    """

    def __init__(
        self,
        A: ArrayLike,
        B: ArrayLike | None = None,
        parameters: Polytope | None = None,
        states: Polytope | None = None,
        inputs: Polytope | None = None,
        disturbance: Polytope | None = None,
    ) -> None:
        A_terms, B_terms = _stacks(A, B)
        self.n_parameters = len(A_terms) - 1 if len(A_terms) > 1 else len(B_terms) - 1
        _, self.n_states, self.n_inputs = B_terms.shape
        if parameters is None and self.n_parameters:
            raise InvalidInputError(f"the matrices have {self.n_parameters} parameters but no parameter set is given")
        if inputs is not None and B is None:
            raise InvalidInputError("an input set is given but B is not")
        n, m = self.n_states, self.n_inputs
        self.parameters = _checked(parameters, "parameter", self.n_parameters, bounded=True)
        self.states = _checked(states, "state", n) or Polytope.universe(n)
        self.inputs = _checked(inputs, "input", m) or (Polytope.universe(m) if m else None)
        self.disturbance = _checked(disturbance, "disturbance", n, bounded=True) or Polytope.from_vertices([[0] * n])
        self._blend = Blend(parameters)
        self.parameter_vertices = self._blend.vertices
        self.n_vertices = len(self.parameter_vertices)
        self._A_terms, self._B_terms = A_terms, B_terms
        self.A_vertices = frozen(np.array([_evaluate(A_terms, p) for p in self.parameter_vertices]))
        self.B_vertices = frozen(np.array([_evaluate(B_terms, p) for p in self.parameter_vertices]))

    @classmethod
    def from_vertices(
        cls,
        A: ArrayLike,
        B: ArrayLike | None = None,
        states: Polytope | None = None,
        inputs: Polytope | None = None,
        disturbance: Polytope | None = None,
    ) -> LPVSystem:
        """The system whose p holds convex weights on the given matrices. One vertex is a time-invariant system."""
        stacks = _stacks(A, B)
        count = max(map(len, stacks))
        A_terms, B_terms = (np.concatenate([0 * M[:1], M]) if len(M) > 1 else M for M in stacks)
        simplex = Polytope.from_vertices(np.eye(count)) if count > 1 else None
        return cls(A_terms, None if B is None else B_terms, simplex, states, inputs, disturbance)

    def _parameter(self, p: ArrayLike | None) -> Array:
        if self.n_parameters == 0 and (p is None or np.array_equal(np.ravel(p), [1])):
            return np.zeros(0)  # A system from one vertex has the single weight 1.
        if p is None:
            raise InvalidInputError(f"the system has {self.n_parameters} scheduling parameters, so p is needed")
        return as_vector(p, "p", self.n_parameters)

    def weights(self, p: ArrayLike | None = None) -> Array:
        """Convex weights on `parameter_vertices` that reproduce `p`; multilinear if the set is a box."""
        return self._blend.weights(self._parameter(p))

    def A(self, p: ArrayLike | None = None) -> Array:
        """The state matrix at `p`, which must be in the parameter set."""
        self.weights(p)
        return _evaluate(self._A_terms, self._parameter(p))

    def B(self, p: ArrayLike | None = None) -> Array:
        """The input matrix at `p`, which may be left out if B is constant."""
        if p is None and len(self._B_terms) == 1:
            return self._B_terms[0].copy()
        self.weights(p)
        return _evaluate(self._B_terms, self._parameter(p))

    def __repr__(self) -> str:
        return f"<LPVSystem: {self.n_states} states, {self.n_inputs} inputs, {self.n_parameters} parameters>"


def require_system(system: object) -> None:
    """Refuse anything but an LPVSystem."""
    if not isinstance(system, LPVSystem):
        raise InvalidInputError(f"system must be an LPVSystem, got {type(system).__name__}")


def _evaluate(terms: Array, p: Array) -> Array:
    return terms[0] + np.tensordot(p[: len(terms) - 1], terms[1:], 1)


def _stacks(A: ArrayLike, B: ArrayLike | None) -> tuple[Array, Array]:
    A = as_array(A, "A")
    A = A if A.ndim >= 3 else as_matrix(A, "A")[None]
    if A.ndim != 3 or A.shape[1] != A.shape[2] or A.size == 0:
        raise InvalidInputError(f"A must be a square matrix or a list of them, got shape {A.shape}")
    n = A.shape[1]
    B = np.zeros((n, 0)) if B is None else as_array(B, "B")
    B = B.reshape(1, -1, 1) if B.ndim < 2 else B[None] if B.ndim == 2 else B
    if B.ndim != 3 or len(B) == 0:
        raise InvalidInputError(f"B must be a matrix or a list of them, got shape {B.shape}")
    if B.shape[1] != n:
        raise InvalidInputError(f"B has {B.shape[1]} rows but A has {n}")
    if len(A) != len(B) and min(len(A), len(B)) > 1:
        raise InvalidInputError(f"A lists {len(A)} matrices but B lists {len(B)}")
    return A, B


def _checked(given: Polytope | None, name: str, dim: int, *, bounded: bool = False) -> Polytope | None:
    if given is None:
        return None
    if not isinstance(given, Polytope):
        raise InvalidInputError(f"the {name} set must be a Polytope, got {type(given).__name__}")
    if given.dim != dim:
        raise InvalidInputError(f"the {name} set has dimension {given.dim} but the matrices need {dim}")
    if given.is_empty or (bounded and not given.is_bounded):
        raise InvalidInputError(f"the {name} set is {'empty' if given.is_empty else 'unbounded'}")
    return given
