"""Brings each bed's ECG to Kafka. A bridge to a vendor's amplifier needs only `Publisher`."""

from .publisher import Publisher

__all__ = ["Publisher"]
