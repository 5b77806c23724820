"""What can be asked of a model, and the intervals that go with the answers."""
