"""The baseline of `http_quote`: FastAPI routes that do nothing, served as the quoter is."""

import sys

import uvicorn
from fastapi import FastAPI
from pydantic import BaseModel

app = FastAPI()


class Rfq(BaseModel):
    desk: str
    asset: str
    side: str
    size: float
    mid: float
    inventory: dict[str, float]


class Answer(BaseModel):
    status: str


@app.post("/parsed")
async def parsed(rfq: Rfq) -> Answer:
    return Answer(status="quoted")


@app.post("/unread")
async def unread() -> Answer:
    return Answer(status="quoted")


if __name__ == "__main__":
    uvicorn.run(
        app,
        port=int(sys.argv[1]),
        loop="uvloop",
        http="httptools",
        log_level="warning",
        access_log=False,
        proxy_headers=False,
        server_header=False,
    )
