"""A desk from a price history and a log of RFQs: read, estimate, assemble, report."""
