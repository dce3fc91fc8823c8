"""Oxygen saturation, and the controller that holds a DO setpoint."""

from dataclasses import dataclass


def oxygen_saturation_g_m3(temperature_c: float) -> float:
    """Under air at sea level. An assumed fit: 11.3 at 10 °C and 9.1 at 20 °C."""
    return 468 / (31.6 + temperature_c)


@dataclass(slots=True, kw_only=True)
class OxygenControl:
    """A PI controller in velocity form. Its output is the share of full aeration."""

    lowest: float = 0.0
    gain_per_g_m3: float = 0.3  # assumed, as is the reset time
    reset_s: float = 300.0
    output: float = 1.0
    _error_g_m3: float | None = None

    def update(self, error_g_m3: float, step_s: float) -> float:
        """The next output, for the setpoint less the measured DO."""
        change = 0.0 if self._error_g_m3 is None else error_g_m3 - self._error_g_m3
        self._error_g_m3 = error_g_m3
        self.output += self.gain_per_g_m3 * (change + error_g_m3 * step_s / self.reset_s)
        self.output = min(max(self.output, self.lowest), 1.0)
        return self.output
