"""Backends that sample models."""
