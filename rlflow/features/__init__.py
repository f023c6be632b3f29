"""Quantities of links and turns: costs, angles, classes and centrality."""
