"""Measures how well the fuzzer finds planted faults and mutants."""
