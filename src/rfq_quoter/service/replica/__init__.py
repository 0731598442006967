"""The models and halts that one HTTP process quotes from, kept in step with the store."""

from rfq_quoter.service.replica.health import DeskHealth, ReplicaHealth, StoreHealth
from rfq_quoter.service.replica.replica import Replica
from rfq_quoter.service.replica.view import DeskView

__all__ = ["DeskHealth", "DeskView", "Replica", "ReplicaHealth", "StoreHealth"]
