"""What the commands share to show their results: numbers, charts, pages and files."""
