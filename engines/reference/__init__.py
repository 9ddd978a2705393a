"""The reference engine: one flat list of orders a symbol, scanned in full for every decision.

matching.py is the engine. book.py runs it as ordinary Python; the other files run it compiled.
"""
