"""The layouts in which GPS tracks come."""
