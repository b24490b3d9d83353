"""The paper's scenario: braking from 25 to 18 m/s while steering back to the centre of the lane."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lpvsets import InvalidInputError, Trajectory, TubeMPC, simulate
from lpvsets_vehicle.lateral import lateral_system
from lpvsets_vehicle.longitudinal import longitudinal_mpc, plan_speed, speed_tube
from lpvsets_vehicle.parameters import Car, Settings

START_OFFSET = 3.27
_DURATION = 10.0


@dataclass(frozen=True, eq=False)
class Run:
    """A finished run: its figures, the columns of trajectory.csv, and the lateral closed loop."""

    summary: dict[str, Any]
    columns: dict[str, NDArray[Any]] = field(repr=False)
    trajectory: Trajectory = field(repr=False)


class PaperScenario:
    """Designs the gain and the invariant set once, for any number of runs. `controller` is "paper" or "robust"."""

    def __init__(self, controller: str = "paper", *, car: Car | None = None, settings: Settings | None = None) -> None:
        self.car, self.settings = car or Car(), settings or Settings()
        Q, R, N = self.settings.state_weight, self.settings.steering_weight, self.settings.horizon
        self.mpc = TubeMPC(lateral_system(self.car, self.settings), Q, R, N, formulation=controller)

    def run(self, seed: int = 0, *, noise: bool = True, offset: float = START_OFFSET) -> Run:
        """Drive 10 s from e_y = `offset`. A seed gives both controllers the same p and w; p varies without noise."""
        if not isinstance(seed, int | np.integer) or seed < 0:
            raise InvalidInputError(f"the seed must be a whole number of at least 0, got {seed!r}")
        settings, ts = self.settings, self.settings.sample_time
        steps, random = round(_DURATION / ts), np.random.default_rng(seed)
        # The longitudinal loop does not depend on the lateral one, so the cascade runs it first.
        v, a, tubes = [25.0], [], []
        bounds = np.tile([-np.inf, np.inf], (steps + settings.horizon + 1, 1))
        for k in range(steps):
            accelerations, speeds = longitudinal_mpc(v[k], plan_speed(18.0, settings), settings)
            tubes.append(speed_tube(self.mpc.system, speeds, relative=settings.parameter_uncertainty))
            a.append(accelerations[0])
            v.append(speeds[1])
            # The true p keeps every promise made about it, so it is drawn from where the tubes overlap.
            ahead = bounds[k : k + len(speeds)]
            ahead[:, 0] = np.maximum(ahead[:, 0], tubes[k].lower[:, 0])
            ahead[:, 1] = np.minimum(ahead[:, 1], tubes[k].upper[:, 0])
        lower, upper = bounds[:steps].T
        p = lower + random.random(steps) * (upper - lower)
        w = noise * random.uniform(-settings.disturbance, settings.disturbance, (steps, 4))
        lateral = simulate(self.mpc, [offset, 0.55, -0.24, 0.3], steps, parameters=p, disturbances=w, tubes=tubes)
        speed, e_y = np.array(v[:-1]), lateral.states[:, 0]
        columns = {
            "t": (ts * np.arange(steps)).round(9),
            "s": 1.0 + ts * (speed.cumsum() - speed),
            "v": speed,
            "a": np.array(a),
            **dict(zip(("e_y", "de_y", "e_psi", "de_psi"), lateral.states[:-1].T, strict=True)),
            "delta": lateral.inputs[:, 0],
            "p": p,
            "p_nominal": 1 / speed,
            "p_lower": lower,
            "p_upper": upper,
            "status": np.array([solution.status for solution in lateral.solutions]),
        }
        summary = {
            "format_version": 1,
            "controller": self.mpc.formulation,
            "seed": int(seed),
            "noise": bool(noise),
            "steps": steps,
            "lane_width": settings.lane_width,
            "car_width": self.car.width,
            "facets": self.mpc.invariant_set.n_facets,
            "vertices": len(self.mpc.invariant_set.vertices),
            "violations": lateral.violations,
            "fallbacks": lateral.fallbacks,
            "final_e_y": float(e_y[-1]),
            "rms_e_y_last_5_s": float(np.sqrt(np.mean(e_y[steps // 2 : -1] ** 2))),
            "cost": lateral.cost,
            "median_solve_time": float(np.median([solution.solve_time for solution in lateral.solutions])),
        }
        return Run(summary, columns, lateral)
