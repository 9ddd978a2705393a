"""Running the exchange on files, auditing it, and comparing it with the naive exchange."""
