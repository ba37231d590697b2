"""Many traits on one X: `fitting` runs them, each through a `worker`, and `folder` keeps the finished."""
