"""A package of plug-ins, which the tests install."""
