"""The commands other than ``fit`` and the sweeps, one module each."""
