import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
LAYERS = ["solvers", "geometry", "systems", "synthesis", "invariance", "mpc", "simulation", "io", "plotting"]


def imported(folder):
    return {
        name for path in folder.glob("*.py") for name in re.findall(r"from lpvsets\.(\w+)", path.read_text("utf-8"))
    }


def test_imports_point_one_way():
    for level, layer in enumerate(LAYERS):
        assert not imported(ROOT / "lpvsets" / layer) & set(LAYERS[level + 1 :]), layer
    assert not imported(ROOT / "lpvsets_vehicle")


def test_importing_loads_no_heavy_package():
    code = "import sys, lpvsets; print({'cvxpy', 'matplotlib', 'scipy.optimize', 'lpvsets_vehicle'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).strip() == "set()"
