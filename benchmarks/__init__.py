"""Benchmarks. This imports nothing, as peers run it in environments without bessmat."""
