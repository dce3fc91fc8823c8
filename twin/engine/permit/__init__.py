"""What the plant discharges, as the flow-weighted means that a permit limits."""
