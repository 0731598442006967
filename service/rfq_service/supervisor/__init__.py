"""`rfq serve` as a parent of processes: the embedded store, a worker, and the HTTP servers."""
