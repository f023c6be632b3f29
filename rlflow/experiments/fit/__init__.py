"""``rlflow fit`` and ``rlflow check``: from a data set to a model and its scores."""
