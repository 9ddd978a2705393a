"""A whole run of `twinbook fuzz`: here, on several processes or on a cluster."""
