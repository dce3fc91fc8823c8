"""Granule sizes, and the advice on wasting."""
