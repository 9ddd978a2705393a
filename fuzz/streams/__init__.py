"""Seeded streams of commands, generated in compiled code with a book in the loop to aim them."""
