"""Early warnings on the sludge, its rates and the aeration (van Dijk 2022, §6.7)."""
