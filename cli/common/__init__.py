"""What several commands share: options, output, progress and signals."""
