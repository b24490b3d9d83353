"""The two parameter tables of Nezami et al. (2022), in SI units."""

import math
import numbers
from dataclasses import dataclass, fields
from typing import Any

from lpvsets import InvalidInputError


def _require_positive(record: Any, exempt: tuple[str, ...] = ()) -> None:
    for entry in fields(record):
        value = getattr(record, entry.name)
        if not isinstance(value, numbers.Real) or not math.isfinite(value):
            raise InvalidInputError(f"{entry.name} must be a finite number, got {value!r}")
        if entry.name not in exempt and value <= 0:
            raise InvalidInputError(f"{entry.name} must be positive, got {value!r}")


@dataclass(frozen=True, kw_only=True)
class Car:
    """A single-track car. The cornering stiffnesses are those of one tyre; lengths start at the centre of gravity."""

    mass: float = 2500.0
    yaw_inertia: float = 5250.0
    front_length: float = 1.3
    rear_length: float = 1.7
    front_stiffness: float = 153e3
    rear_stiffness: float = 191e3
    width: float = 2.0

    def __post_init__(self) -> None:
        _require_positive(self)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Limits and tuning. The paper gives no steering bound; its Δ is read as a fraction of the nominal p."""

    sample_time: float = 0.1
    horizon: int = 5
    lane_width: float = 10.0
    max_lateral_speed: float = 10.0
    max_heading_error: float = math.pi / 2
    max_heading_rate: float = math.pi / 0.3
    max_steering: float = 0.5
    min_speed: float = 15.0
    max_speed: float = 30.0
    max_braking: float = 6.0
    max_acceleration: float = 2.0
    speed_weight: float = 100.0
    acceleration_weight: float = 0.1
    state_weight: float = 50.0
    steering_weight: float = 5.0
    parameter_uncertainty: float = 0.2
    disturbance: float = 0.01

    def __post_init__(self) -> None:
        _require_positive(self, exempt=("parameter_uncertainty", "disturbance"))
        if not isinstance(self.horizon, numbers.Integral):
            raise InvalidInputError(f"horizon must be a whole number, got {self.horizon!r}")
        if min(self.parameter_uncertainty, self.disturbance) < 0:
            raise InvalidInputError("parameter_uncertainty and disturbance must not be negative")
        if self.min_speed > self.max_speed:
            raise InvalidInputError(f"min_speed {self.min_speed:g} is above max_speed {self.max_speed:g}")
