"""Lane keeping on top of lpvsets, after Nezami, Abbas, Nguyen and Schildbach (arXiv 2210.02971)."""

from lpvsets_vehicle.lateral import curvature_term, lateral_system
from lpvsets_vehicle.longitudinal import longitudinal_mpc, plan_speed, speed_tube
from lpvsets_vehicle.paper import PaperScenario, Run
from lpvsets_vehicle.parameters import Car, Settings
from lpvsets_vehicle.report import write_report

__all__ = [
    "Car",
    "PaperScenario",
    "Run",
    "Settings",
    "curvature_term",
    "lateral_system",
    "longitudinal_mpc",
    "plan_speed",
    "speed_tube",
    "write_report",
]
