"""The algorithms. Each takes a batch of dense-id updates and has its answer ready on every rank."""
