"""Tables of traffic counts."""
