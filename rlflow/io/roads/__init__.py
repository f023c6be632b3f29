"""What the network readers share: settings, shapes, lengths and projections."""
