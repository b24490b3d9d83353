"""A whole controller design as versioned JSON."""

import json
import os
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from lpvsets.errors import FileFormatError, LPVSetsError
from lpvsets.geometry.polytope import Polytope
from lpvsets.mpc.controller import TubeMPC
from lpvsets.synthesis.feedback import check_feedback
from lpvsets.systems.lpv import LPVSystem

_FORMAT, _VERSION = "lpvsets-design", 1
_MAX_BYTES = 64 * 2**20
_SETS = ("parameters", "states", "inputs", "disturbance")


def save_design(mpc: TubeMPC, path: str | os.PathLike[str]) -> None:
    """Write the system, gain, set and settings of `mpc`. An earlier file is replaced only by a complete one."""
    system, feedback, path = mpc.system, mpc.feedback, Path(path)
    content = {
        "format": _FORMAT,
        "version": _VERSION,
        "system": {"A": system._A_terms, "B": system._B_terms, **{key: _pack(getattr(system, key)) for key in _SETS}},
        "feedback": {key: getattr(feedback, key) for key in ("gains", "lyapunov", "Q", "R", "decay")},
        "invariant_set": _pack(mpc.invariant_set),
        "settings": {key: getattr(mpc, key) for key in ("Q", "R", "horizon", "formulation", "setpoint")},
    }
    try:
        with TemporaryDirectory(dir=path.parent) as scratch:
            Path(scratch, "new").write_text(json.dumps(content, default=np.ndarray.tolist), encoding="utf-8")
            Path(scratch, "new").replace(path)
    except OSError as error:
        raise FileFormatError(f"cannot write {path}: {error.strerror}") from None


def load_design(path: str | os.PathLike[str]) -> TubeMPC:
    """Read a design of at most 64 MiB, and check its gain and its set again. This does not import cvxpy.

    Raises
    ------
    FileFormatError
        If the file is missing, damaged or of a later version, or if the design fails a check.
    """
    try:
        if os.path.getsize(path) > _MAX_BYTES:
            raise ValueError("it is larger than 64 MiB")
        content = json.loads(Path(path).read_bytes())
        if not isinstance(content, dict) or content.get("format") != _FORMAT:
            raise ValueError("it is not a design written by save_design")
        if content["version"] != _VERSION:
            raise ValueError(f"it has format version {content['version']!r}, and this lpvsets reads {_VERSION}")
        stored = content["system"]
        system = LPVSystem(stored["A"], stored["B"], *(_unpack(stored[key]) for key in _SETS))
        feedback = check_feedback(system, **content["feedback"])
        return TubeMPC(
            system, feedback=feedback, invariant_set=_unpack(content["invariant_set"]), **content["settings"]
        )
    except KeyError as error:
        raise FileFormatError(f"cannot load {path}: the entry {error} is missing") from None
    except (OSError, ValueError, TypeError, RecursionError, LPVSetsError) as error:
        raise FileFormatError(f"cannot load {path}: {error}") from None


def _pack(P: Polytope | None) -> dict[str, Any] | None:
    """A set keeps the form that it was given in, and with it the order of its vertices."""
    if P is None:
        return None
    return {"dim": P.dim, "A": P.A, "b": P.b} if P._given is None else P._given._asdict()


def _unpack(stored: dict[str, Any] | None) -> Polytope | None:
    if stored is None:
        return None
    if "points" in stored:
        return Polytope.from_vertices(stored["points"], rays=stored["rays"], lines=stored["lines"])
    return Polytope(stored["A"] or np.zeros((0, stored["dim"])), stored["b"])
