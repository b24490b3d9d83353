import json
import subprocess
import sys

import pytest
from plants import besselmann, double_integrator, mayne

from lpvsets import FileFormatError, TubeMPC, load_design, save_design


@pytest.mark.parametrize(
    ("plant", "p", "setpoint"), [(double_integrator, 0.3, [1, 0]), (besselmann, [0.2, 0.8], None), (mayne, None, None)]
)
def test_a_loaded_design_gives_the_same_input_without_cvxpy(tmp_path, plant, p, setpoint):
    mpc, path = TubeMPC(plant(), 1, 2, 4, setpoint=setpoint), tmp_path / "design.json"
    save_design(mpc, path)
    code = (
        f"import sys, lpvsets; print(*lpvsets.load_design(sys.argv[1]).step([1, 0.3], {p}).u, 'cvxpy' in sys.modules)"
    )
    u, imported = subprocess.check_output([sys.executable, "-c", code, path], text=True).split()
    assert (float(u), imported) == (pytest.approx(mpc.solve([1, 0.3], p).u[0]), "False")


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda d: d.update(version=2), "version 2"),
        (lambda d: d.pop("system"), "'system' is missing"),
        (lambda d: d["feedback"].update(gains=[[1, 1]]), "Lyapunov"),
        (lambda d: d["invariant_set"].update(b=[2 * b for b in d["invariant_set"]["b"]]), "not invariant"),
    ],
)
def test_a_damaged_design_is_refused(tmp_path, damage, cause):
    path = tmp_path / "design.json"
    save_design(TubeMPC(mayne(), 1, 1), path)
    content = json.loads(path.read_text())
    damage(content)
    path.write_text(json.dumps(content), encoding="utf-16")
    with pytest.raises(FileFormatError, match=cause):
        load_design(path)
