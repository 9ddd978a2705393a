"""`twinbook bench` and its subcommands."""
