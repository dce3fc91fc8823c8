"""Ammonium, nitrate and phosphate: their rates, their forecast, and warnings on them."""
