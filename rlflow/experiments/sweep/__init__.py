"""Many runs of one command: grids, searches, and their gathered results."""
