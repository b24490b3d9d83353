"""The tolerances of sets, linear and quadratic programs. Each is relative to the size of what it measures."""

#: Uncertainty of a stored number, relative to its magnitude: 64 units in the last place.
ROUNDOFF = 2.0**-46
#: Points this close to a facet, relative to the size of the set, lie on it.
RELATIVE = 1e-9
