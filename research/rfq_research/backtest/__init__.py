"""What a desk would have done on a log of RFQs, beside what was done."""
