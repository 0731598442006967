"""The figures of Bergault and Guéant, "Size matters for OTC market makers", beside ours."""
