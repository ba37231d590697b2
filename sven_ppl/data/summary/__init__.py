"""A problem that is known by its summary statistics alone.

`statistics` takes what the user gave, and `harmonising` matches it with the markers of the LD. `matrix` holds
a matrix of LD, and `consistency` tests the statistics against it or a panel. `preparation` does all that in
order, and gives a dataset whose `design` has Gram entries and no rows.
"""
