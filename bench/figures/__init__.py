"""Measures the tables of docs/figures.md. Each section of that page has a module here."""
