"""Weighted models, and what follows from them."""
