"""Formulas, such as y ~ a*b + C(site) + s(age).

`syntax` expands one into *terms*, each a product of *variables*. `expressions` computes a variable from the
*inputs*, which are the raw columns. `building` makes the columns of a fit, and `formula` those of new rows.

A formula is text. Nothing here runs it as Python: it can reach only the functions of `transforms`.
"""
