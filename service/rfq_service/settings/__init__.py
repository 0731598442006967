"""Settings: one definition gives each its RFQ_* variable, its flag and its help."""

from rfq_service.settings.definition import Settings

__all__ = ["Settings"]
