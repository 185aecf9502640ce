"""The two shapes of a model, the families that build them, and their files."""
