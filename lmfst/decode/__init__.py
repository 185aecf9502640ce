"""Recognition: lexicons, lattices, rescoring and decoding."""
