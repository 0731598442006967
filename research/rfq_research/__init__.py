"""What a quant runs at a desk: calibration, reports and the paper. Private to rfq-quoter."""
