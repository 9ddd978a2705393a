"""Measures how well the suspects of a finding point at a line that was changed on purpose."""
