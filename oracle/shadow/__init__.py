"""Checking a trade log against its order log, with no engine attached."""
