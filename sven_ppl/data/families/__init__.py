"""Responses that are not normal: cases, counts and times to an event.

`outcome` codes what the user gave. `regression` finds the mode of one model, with the kernels of
`likelihood`, `cox` and `newton`. `working` turns a mode into a least squares problem for the fast scorer, and
`mixed` does the same in the presence of random effects.
"""
