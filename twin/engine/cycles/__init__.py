"""Following the cycle, and what each one shows."""
