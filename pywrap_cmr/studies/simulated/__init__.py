"""Each study's simulation. ``simulate(seed)`` returns the inputs of its ``analyse`` by name, and the truth."""
