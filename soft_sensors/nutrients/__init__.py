"""Ammonium, nitrate and phosphate for the rest of a cycle, at rates learned from the reactor."""
