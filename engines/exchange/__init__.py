"""The exchange around the book: balances, a write-ahead log, and a pipeline of four threads.

`terms` says what is asked and what comes out. `naive` is the exchange too simple to be wrong. The
fast one is `accounts` and `ledger` (money), `stages` (over `rings`), and `runs` (serial, threaded).
"""
