"""A taxi fleet: its drivers, its equilibrium and its scenarios."""
