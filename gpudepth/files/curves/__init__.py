"""Curves from files: wide and long tables, members in files of their own, and their alignment."""
