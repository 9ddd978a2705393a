"""The reference engine: flat lists of orders, scanned in full for every decision.

The engine is commands.py, matching.py and stops.py, with checks.py and orders.py for their small
steps. book.py runs it as ordinary Python; the other files run it compiled.
"""
