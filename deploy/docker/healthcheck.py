"""Exits with 0 only if the server in this container has a warm model."""

import os
import sys
from http.client import HTTPConnection

connection = HTTPConnection("localhost", int(os.environ["RFQ_PORT"]), timeout=3)
try:
    connection.request("GET", "/health/ready")
    status = connection.getresponse().status
except OSError as error:
    sys.exit(f"no answer: {error}")
sys.exit(0 if status == 200 else f"not ready: HTTP {status}")
