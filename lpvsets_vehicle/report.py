"""The files that a run leaves: trajectory.csv, summary.json and report.png."""

import csv
import json
import os
from pathlib import Path
from tempfile import TemporaryDirectory

from lpvsets_vehicle.paper import Run


def write_report(run: Run, folder: str | os.PathLike[str]) -> None:
    """Write the three files into `folder`, which is created. Earlier ones are replaced only once all are complete."""
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(dir=folder) as scratch:
        with open(Path(scratch, "trajectory.csv"), "w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file)
            writer.writerow(run.columns)
            writer.writerows(zip(*(column.tolist() for column in run.columns.values()), strict=True))
        Path(scratch, "summary.json").write_text(json.dumps(run.summary, indent=2) + "\n", encoding="utf-8")
        _draw(run, Path(scratch, "report.png"))
        for path in list(Path(scratch).iterdir()):
            path.replace(folder / path.name)


def _draw(run: Run, path: Path) -> None:
    from matplotlib.figure import Figure

    data, summary = run.columns, run.summary
    figure = Figure(figsize=(10, 8), layout="constrained")
    axes = figure.subplot_mosaic("LL;va;dp")
    noise = "with" if summary["noise"] else "without"
    figure.suptitle(f"Lane keeping: {summary['controller']} controller, seed {summary['seed']}, {noise} noise")
    lane, edge, half = axes["L"], summary["lane_width"] / 2, summary["car_width"] / 2
    lane.axhspan(-edge, edge, facecolor="0.94", edgecolor="black", label="lane")
    lane.axhline(0, color="0.5", linestyle="--", linewidth=1)
    lane.fill_between(data["s"], data["e_y"] - half, data["e_y"] + half, alpha=0.25, label="width of the car")
    lane.plot(data["s"], data["e_y"], label="centre of gravity")
    lane.set(xlabel="distance s (m)", ylabel="lateral error $e_y$ (m)", xlim=data["s"][[0, -1]])
    lane.legend(loc="lower right", ncols=3)
    axes["v"].plot(data["t"], data["v"])
    axes["a"].step(data["t"], data["a"], where="post")
    axes["d"].step(data["t"], data["delta"], where="post")
    axes["p"].fill_between(data["t"], data["p_lower"], data["p_upper"], color="C2", alpha=0.25, label="tube")
    axes["p"].plot(data["t"], data["p_nominal"], label="nominal")
    axes["p"].plot(data["t"], data["p"], color="C3", linewidth=0.8, label="actual")
    axes["p"].legend(loc="lower right", ncols=3)
    labels = {"v": "speed (m/s)", "a": "acceleration (m/s²)", "d": "steering δ (rad)", "p": "p = 1/v (s/m)"}
    for key, label in labels.items():
        axes[key].set(xlabel="time (s)", ylabel=label)
        axes[key].grid(alpha=0.3)
    figure.savefig(path, dpi=100)
