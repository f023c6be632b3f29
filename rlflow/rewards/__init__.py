"""Rewards of links and turns: linear, with turn effects, or from a graph network in torch."""
