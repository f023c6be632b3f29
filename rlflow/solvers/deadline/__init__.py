"""Maximum-entropy paths that reach a goal by a deadline."""
