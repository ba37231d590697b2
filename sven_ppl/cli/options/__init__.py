"""The options of the commands, in groups by subject. Nothing here imports a numerical library."""
