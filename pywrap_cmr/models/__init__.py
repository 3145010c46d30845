"""The staged model, its design, and one short declaration for each family."""
