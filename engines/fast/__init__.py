"""The fast book: numba over flat arrays that all symbols share.

From the bottom up: `store` (the records), `chains` (hashing), `page_tree` and `ladder` (ordered
price levels), `queues` (orders), `matching`, `commands`, then `driver` and `book`.
"""
