"""From estimates and forecasts to what the plant should set, and why."""
