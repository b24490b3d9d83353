"""Algebraic laws on small lattice sets, which are often flat, repeated or coplanar."""

import os

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.optimize import linprog

from lpvsets import Polytope

quick = settings(max_examples=int(os.environ.get("LPVSETS_EXAMPLES", 100)), derandomize=True, deadline=None)


def lattice(rows, dim):
    return arrays(float, (rows, dim), elements=st.integers(-3, 3), fill=st.nothing())


@st.composite
def cases(draw):
    dim = draw(st.integers(1, 5))
    P, Q = (Polytope.from_vertices(0.3 * draw(lattice(draw(st.integers(1, most)), dim))) for most in (8, 3))
    return P, Q, draw(lattice(dim, dim))


@quick
@given(cases())
def test_vertices_survive_a_round_trip(case):
    P = case[0]
    again = Polytope(P.A, P.b)
    assert len(again.vertices) == len(P.vertices)
    assert np.abs(again.vertices[:, None] - P.vertices).max(axis=2).min(axis=0).max() < 1e-8


@quick
@given(cases())
def test_difference_undoes_sum(case):
    P, Q, _ = case
    assert (P + Q) - Q == P
    assert (P - Q) + Q <= P


@quick
@given(cases())
def test_maps_distribute_and_scale_volume(case):
    P, Q, M = case
    assert M @ (P + Q) == M @ P + M @ Q
    assert (M @ P).volume() == pytest.approx(abs(np.linalg.det(M)) * P.volume(), abs=1e-9)


@quick
@given(st.tuples(st.integers(1, 8), st.integers(2, 5)).flatmap(lambda shape: lattice(*shape)))
def test_inequalities_agree_with_highs_and_with_their_generators(rows):
    A, b = rows[:, 1:], rows[:, 0]
    P = Polytope(A, b)
    assert P.is_empty == (linprog(0 * A[0], A, b, bounds=(None, None)).status == 2)
    points, rays, lines = P.generators
    assert Polytope.from_vertices(points, rays=rays, lines=lines) == P
    assert P.minimal() == P
