"""Error mitigation: the circuits that each method adds, its correction, and the bias that it may leave."""
