"""Back-off n-grams: counted, smoothed, read and written as ARPA, and compiled to graphs."""
