"""The quadratic program of homothetic tube MPC, with one row a facet."""

import numpy as np

from lpvsets._validation import Array
from lpvsets.errors import InvalidInputError
from lpvsets.geometry.polytope import Polytope
from lpvsets.synthesis.feedback import Feedback
from lpvsets.systems.closed_loop import input_rows, paired_loops
from lpvsets.systems.lpv import LPVSystem

#: Weight of the tube's own cost beside the nominal cost; it keeps the program strictly convex.
_TUBE_WEIGHT = 1e-3


class TubeProblem:
    """Assembles the program over ``(z_0, α_0, g_0, z_1, α_1, g_1, ..., z_N, α_N)``.

    Every row is affine in the vertex weights of p, so the rows of one stage are stored for each vertex and blended.
    """

    def __init__(self, system: LPVSystem, feedback: Feedback, Q: Array, R: Array, S: Polytope, N: int, robust: bool):
        if not robust and not S.is_bounded:
            raise InvalidInputError("the paper's formulation needs a bounded invariant set; bound the states")
        self.system, self.feedback, self.Q, self.R, self.N, self.robust = system, feedback, Q, R, N, robust
        self.n, self.m = n, m = system.n_states, system.n_inputs
        self.stride = n + 1 + m
        self.size = N * self.stride + n + 1
        A, B, K, P = system.A_vertices, system.B_vertices, feedback.gains, feedback.lyapunov
        F, h, X, x_max = S.A, S.b, system.states.A, system.states.b
        U, u_max = input_rows(system)

        def support(D: Array) -> Array:
            return S.support(D.reshape(-1, n)).reshape(D.shape[:-1])

        # The paper pairs each A with every vertex gain, where the robust form pairs A(p) with K(p).
        loops = paired_loops(system, K) if robust else A[:, None] + B[:, None] @ K
        effort = support(U @ K)
        self.rows = np.zeros((len(A), len(h) + len(x_max) + len(u_max), self.stride + n + 1))
        tube, state, self.input_rows = np.split(np.arange(self.rows.shape[1]), [len(h), len(h) + len(x_max)])

        def place(rows: Array, start: int, block: Array) -> None:
            self.rows[:, rows, start : start + block.shape[-1]] = block

        def image(G: Array) -> Array:
            return np.concatenate([G @ A, support(G @ loops).max(axis=1)[..., None], G @ B], axis=2)

        place(tube, 0, image(F))
        place(tube, self.stride, -np.column_stack([F, h]))
        if robust:
            place(state, self.stride, np.column_stack([X, support(X)]))
        else:
            place(state, 0, image(X))
        place(self.input_rows, n, (effort if robust else effort.max(axis=0))[..., None])
        place(self.input_rows, n + 1, U)
        # Blended support values only bound the support at a corner; the paper's rows are exact, by the vertices of S.
        self.exact = None if robust else (np.vstack([F, X]) @ loops @ S.vertices.T).swapaxes(1, 2).copy()
        self.additive = np.vstack([F, X * (not robust), np.zeros((len(u_max), n))])
        self.bounds = np.concatenate([-system.disturbance.support(F) * robust, x_max, u_max])
        self.fixed = np.zeros((len(h) + N, self.size))
        self.fixed[: len(h), -n - 1 :] = np.column_stack([F, h])
        self.fixed[len(h) + np.arange(N), np.arange(1, N + 1) * self.stride + n] = -1.0
        self.fixed_bounds = np.append(h, np.zeros(N))
        self.tube_cost = self._tube_cost(S, K, P.mean(axis=0))

    def _tube_cost(self, S: Polytope, K: Array, P: Array) -> Array:
        """The mean cost over points of each section, which needs only their first two moments."""
        n, m = self.n, self.m
        if self.robust:
            lower, upper = np.nan_to_num(S.bounding_box(), posinf=1.0, neginf=-1.0)
            mean, Q, weight = (lower + upper) / 2, self.Q + _TUBE_WEIGHT * P, _TUBE_WEIGHT
            second = np.outer(mean, mean) + np.diag((upper - lower) ** 2 / 12)
        else:
            mean, Q, weight = S.vertices.mean(axis=0), self.Q, 1.0
            second = S.vertices.T @ S.vertices / len(S.vertices)

        def moments(W: Array, mean: Array, second: Array) -> Array:
            return np.block([[W, (W @ mean)[:, None]], [(W @ mean)[None], np.trace(W @ second)]])

        H = np.zeros((self.size, self.size))
        H[-n - 1 :, -n - 1 :] = moments(P, mean, second)
        effort = moments(self.R, K.mean(axis=0) @ mean, (K @ second @ K.swapaxes(1, 2)).mean(axis=0))
        for start in range(0, self.N * self.stride, self.stride):
            H[start : start + n + 1, start : start + n + 1] += moments(Q, mean, second)
            where = start + n + np.append(np.arange(1, m + 1), 0)
            H[np.ix_(where, where)] += effort
        return weight * H

    def constraints(self, corners: list[Array], preview: Array) -> tuple[Array, Array]:
        """The rows for the given corner weights of each stage. Those of stage 0 come first."""
        count, height, width = self.rows.shape
        total = sum(map(len, corners))
        A = np.zeros((total * height + len(self.fixed), self.size))
        row = 0
        for i, weights in enumerate(corners):
            block: Array = (weights @ self.rows.reshape(count, -1)).reshape(-1, height, width)
            if self.exact is not None and i > 0:
                reach = (weights @ self.exact.reshape(count, -1)).reshape(len(weights), self.exact.shape[1], -1)
                block[:, : reach.shape[1], self.n] = reach.max(axis=2)
            block = block.reshape(-1, width)
            A[row : row + len(block), i * self.stride : i * self.stride + width] = block
            row += len(block)
        A[row:] = self.fixed
        b = np.repeat(self.bounds - preview @ self.additive.T, list(map(len, corners)), axis=0)
        return A, np.append(b, self.fixed_bounds)

    def cost(self, nominal: Array, preview: Array) -> Array:
        """The cost as a quadratic form in the variables followed by a 1, for the nominal weights of each stage."""
        n, identity = self.n, np.eye(self.size + 1)
        H = np.zeros_like(identity)
        H[:-1, :-1] = self.tube_cost
        if not self.robust:
            return H
        stacks = self.system.A_vertices, self.system.B_vertices, self.feedback.gains
        A, B, K = (np.einsum("ij,jkl->ikl", nominal, stack) for stack in stacks)
        x = identity[:n]
        for i in range(self.N):
            stage = identity[i * self.stride : (i + 1) * self.stride]
            u = stage[n + 1 :] + K[i] @ (x - stage[:n])
            H += x.T @ (self.Q @ x) + u.T @ (self.R @ u)
            x = A[i] @ x + B[i] @ u
            x[:, -1] += preview[i]
        return H + x.T @ (np.tensordot(nominal[-1], self.feedback.lyapunov, 1) @ x)
