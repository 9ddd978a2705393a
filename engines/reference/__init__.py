"""The reference engine. book.py is the authority, and compiled/ is its twin for long flows."""
