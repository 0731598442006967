"""What a solved desk quotes and earns: the summaries of solve and simulate, and the page."""
