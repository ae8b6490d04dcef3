"""Real parts for the tests and the benchmarks to run against."""
