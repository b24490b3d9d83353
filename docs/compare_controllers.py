"""Draw images/controllers.png: both controllers of the paper's scenario on the same p and w."""

from pathlib import Path

from matplotlib.figure import Figure

from lpvsets_vehicle import PaperScenario

figure = Figure(figsize=(9, 3), layout="constrained")
error, steering = figure.subplots(1, 2)
for controller, label in ("paper", "the paper's formulation"), ("robust", "robust tube MPC"):
    data = PaperScenario(controller).run(seed=0).columns
    error.plot(data["t"], data["e_y"], label=label)
    steering.step(data["t"], data["delta"], where="post")
error.axhline(0, color="0.5", linestyle="--", linewidth=1)
error.set(xlabel="time (s)", ylabel="lateral error (m)")
error.legend()
steering.set(xlabel="time (s)", ylabel="steering (rad)")
figure.savefig(Path(__file__).parent / "images" / "controllers.png", dpi=100)
