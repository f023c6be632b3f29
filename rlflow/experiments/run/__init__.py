"""One run of a command: its folder, monitor, notes and tracking."""
