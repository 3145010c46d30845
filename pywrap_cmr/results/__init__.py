"""Fits, their tables of estimates, their validation, and saving them."""
