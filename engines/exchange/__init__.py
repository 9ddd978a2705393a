"""The exchange around the book: balances, a write-ahead log, and a pipeline of four threads.

`model` has its inputs and results, and `naive` is a simple exchange that the fast one is checked
against. The fast one is `accounts` and `ledger` (money), `stages` and `rings` (the pipeline), and
`runs` (the serial and threaded modes).
"""
