"""Grammars of phrases and classes: their files, their inference from text, and their graphs."""
