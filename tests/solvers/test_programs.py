import daqp
import numpy as np
import pytest

from lpvsets import InfeasibleError, NumericalError, solve_qp
from lpvsets.solvers import qp


def lie(H, f, A, b, **_):
    return np.zeros(len(f)), 0.0, 1, {"lam": np.zeros(len(b))}


def test_a_wrong_optimum_is_replaced_by_a_second_opinion(monkeypatch):
    monkeypatch.setattr(daqp, "solve", lie)
    assert solve_qp(np.eye(2), [-3, -1], [[1, 0]], [2]) == pytest.approx([2, 1], abs=1e-6)


def test_two_wrong_optima_are_an_error(monkeypatch):
    monkeypatch.setattr(daqp, "solve", lie)
    monkeypatch.setattr(qp, "_second_opinion", lambda *_: (np.zeros(2), np.zeros(1)))
    with pytest.raises(NumericalError):
        solve_qp(np.eye(2), [-3, -1], [[1, 0]], [2])


def test_contradictory_rows_are_infeasible():
    with pytest.raises(InfeasibleError):
        solve_qp([[1]], [0], [[1], [-1]], [1, -2])
