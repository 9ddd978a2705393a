"""The `twinbook` command: parsing and printing only.

Commands import what they need when they run, so that `--help` does not wait for numba.
"""
