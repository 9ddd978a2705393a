"""Benchmarks of how fast engines and the exchange run."""
