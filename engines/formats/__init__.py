"""Reading and writing flows, rules files and balances, as people save them."""
