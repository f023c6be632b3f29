"""Detectors' counts over time: filling gaps, flagging faults, and factors for days and hours."""
