"""Divides any method's link flows among periods of the day and vehicle classes."""

from rlflow.methods.by_time.split import fit_profiles

__all__ = ["fit_profiles"]
