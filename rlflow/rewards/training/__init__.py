"""Learning turn effects and graph-network rewards from trips."""
