"""The desk as arrays, and the factors of its covariance."""
