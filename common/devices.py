"""Recognising a device without keeping its identifier."""

import hashlib


def device_digest(device_id: str) -> str:
    """What stands for a device among the forgotten, and in issued prices."""
    return hashlib.sha256(device_id.encode()).hexdigest()
