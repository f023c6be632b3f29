"""Scenarios for any model that has flows: its flows, plus a behavioural model's change."""
