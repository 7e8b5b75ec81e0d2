"""The sparse system of the effects that link areas, for eight points at a time."""
