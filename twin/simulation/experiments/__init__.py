"""What `simulate granulation` and `simulate settling` need around their models."""
