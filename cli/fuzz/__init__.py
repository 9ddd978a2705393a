"""`twinbook fuzz`, in its ordinary and exhaustive forms."""
