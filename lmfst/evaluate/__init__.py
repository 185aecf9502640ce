"""Measuring and inspecting models. Nothing here knows a family."""
