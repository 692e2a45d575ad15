"""The parts of the benchmark. Each has a `run` that yields the rows of its table."""
