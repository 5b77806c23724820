"""Planning a future test: its precision, the best design, and demonstrations."""
