"""Tries whether a finding would vanish under another convention or a limit, and says which."""
