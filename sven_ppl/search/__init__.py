"""Backends that list good models."""
