"""Text, as arrays of word numbers."""
