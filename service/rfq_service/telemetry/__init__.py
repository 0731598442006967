"""What the service tells its operators: logs, metrics and traffic over time."""
