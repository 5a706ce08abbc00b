"""Benchmarks. Run one with `python -m benchmarks.<name>`; each measures its peer in the same run."""
