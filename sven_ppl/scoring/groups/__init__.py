"""Scores where a feature is a group of columns.

`sweep` scores every move of a group, by its own Schur complement. The samplers' compiled moves take one
column a feature, so `stand_ins` gives each group one, and `scorer` corrects what they propose by the exact
score.
"""
