"""What times."""
