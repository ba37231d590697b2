"""Matrices behind one small protocol, and file readers."""
