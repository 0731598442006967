"""Starts the `rfq serve` beside this Python, and holds it to the first quote in the README."""

import json
import re
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import httpx

START_SECONDS = 300


def wait_until_ready(client: httpx.Client, server: subprocess.Popen) -> None:
    deadline = time.monotonic() + START_SECONDS
    while time.monotonic() < deadline and server.poll() is None:
        with suppress(httpx.TransportError):
            if client.get("/health/ready").is_success:
                return
        time.sleep(0.2)
    sys.exit("rfq serve did not become ready")


def main(readme: str) -> None:
    rfq = json.loads(re.search(r"-d '(\{.*?\})'", readme, re.DOTALL)[1])
    shown = float(re.search(r'"price": ([\d.]+)', readme)[1])
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    command = [Path(sys.executable).with_name("rfq"), "serve", "--port", str(port)]
    with (
        tempfile.TemporaryDirectory() as data,
        httpx.Client(base_url=f"http://127.0.0.1:{port}", trust_env=False) as client,
        subprocess.Popen([*command, "--data-dir", data]) as server,
    ):
        try:
            wait_until_ready(client, server)
            answer = client.post("/quote", json=rfq).json()
        finally:
            server.terminate()
    if abs(answer["price"] - shown) > 1e-6:
        sys.exit(f"the README shows {shown}, but the answer is {answer}")
    print(f"quoted {answer['price']}")


if __name__ == "__main__":
    main(Path(sys.argv[1]).read_text("utf-8"))
