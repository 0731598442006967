"""A typed client of the HTTP API, sync and async. docs/client.md describes these names."""

from rfq_quoter.client.answers import (
    Breach,
    Breakdown,
    Change,
    Declined,
    DeskHealth,
    Eta,
    Fallback,
    Halt,
    Health,
    Job,
    ModelInfo,
    Quote,
    Quoted,
    TwoWay,
)
from rfq_quoter.client.clients import AsyncClient, Client
from rfq_quoter.client.errors import ClientError, NoAnswerError, ServiceError
from rfq_quoter.client.operations import MonteCarlo, Rfq

__all__ = [
    "AsyncClient",
    "Breach",
    "Breakdown",
    "Change",
    "Client",
    "ClientError",
    "Declined",
    "DeskHealth",
    "Eta",
    "Fallback",
    "Halt",
    "Health",
    "Job",
    "ModelInfo",
    "MonteCarlo",
    "NoAnswerError",
    "Quote",
    "Quoted",
    "Rfq",
    "ServiceError",
    "TwoWay",
]
