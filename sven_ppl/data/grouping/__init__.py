"""Columns that enter a model together.

With groups a *feature* is a group, and a *column* is one of its parts. `declaring` reads what the user gave,
`recoding` frees factors of their baseline, and `groups` is what a fit keeps.
"""
