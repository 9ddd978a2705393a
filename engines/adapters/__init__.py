"""Drivers for engines that are not compiled into twinbook."""
