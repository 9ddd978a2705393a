"""Checks that hold under any rules and need no second engine, made on a transcript."""
