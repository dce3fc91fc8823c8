"""From the forecasts to what the plant should set at the end of a cycle."""
