"""From the user's objects to a design and a response. `dataset.prepare` lists the steps."""
