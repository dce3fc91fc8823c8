"""Dissolved N₂: its estimate, what corrects it, and what has confirmed it."""
