"""What judges the exchange: its files, the audit, and the comparison with the naive one."""
