"""The models and halts that one HTTP process quotes from, kept in step with the store."""

from rfq_service.replica.health import DeskHealth, ReplicaHealth, StoreHealth
from rfq_service.replica.replica import Replica
from rfq_service.replica.view import DeskView

__all__ = ["DeskHealth", "DeskView", "Replica", "ReplicaHealth", "StoreHealth"]
