"""What bench/run runs. docs/benchmarking.md is its manual."""
