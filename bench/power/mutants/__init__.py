"""Automatic mutants of the fast book's source, and how many of them the fuzzer kills."""
