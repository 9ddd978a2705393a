"""Ranks the lines of an engine by how likely each is to hold the bug. Start with locator.py."""
