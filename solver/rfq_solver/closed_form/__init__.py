"""The quadratic value function on the full covariance."""
