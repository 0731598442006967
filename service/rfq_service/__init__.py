"""What runs all day: the API, its replica of the store, and the worker. Private to rfq-quoter."""
