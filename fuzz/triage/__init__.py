"""Groups failures by their cause, and works out how streams can avoid each bug."""
