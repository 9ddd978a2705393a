"""Benchmarks: how fast engines run, and how well the fuzzer finds bugs."""
