"""Measure bessmat beside its peers: `python -m benchmarks.peers --help`."""
