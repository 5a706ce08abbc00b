"""Run a benchmark with `python -m benchmarks.<folder>.<name>`. Each measures its peer in the same run."""
