"""The reference's compiled twin, which is held to it and keeps long flows fast.

The rules are in checks.py, commands.py, matching.py and stops.py, and storage.py holds the orders.
"""
