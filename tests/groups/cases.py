import numpy as np
import pandas as pd
from scipy.special import expit

GROUPS = {"ab": ["a", "b"], "cde": ["c", "e", "d"]}


def clinic(seed=0, n=120):
    """Six correlated measurements, an age, two factors and a ward, with a response of each family."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(rng.normal(size=(n, 6)) + 0.6 * rng.normal(size=(n, 1)), columns=list("abcdef"))
    table["age"] = rng.uniform(20, 80, n)
    table["site"] = rng.choice(["east", "north", "south", "west"], n, p=[0.1, 0.2, 0.3, 0.4])
    table["sex"] = rng.choice(["f", "m"], n)
    table["ward"] = rng.integers(8, size=n)
    eta = 0.3 * table.a + 0.25 * table.c + 0.7 * (table.site == "south") + 0.5 * np.sin(table.age / 9)
    table["y"] = eta + rng.normal(size=n)
    table["case"] = rng.random(n) < expit(1.5 * eta)
    table["count"] = rng.poisson(np.exp(eta / 2))
    table["time"] = rng.exponential(np.exp(-eta))
    table["died"] = rng.random(n) < 0.8
    return table


def features(table):
    return table[[*"abcdef", "site", "sex"]]
