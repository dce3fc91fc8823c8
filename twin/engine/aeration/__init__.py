"""When air flowed, how much of it, and the oxygen transfer that it gives."""
