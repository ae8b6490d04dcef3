"""A field that ends in `_s` is signal time: seconds on the stream's own clock.

`known_s` is the signal time at which the system could first know a thing. It never depends on the
chunk size.
"""

from typing import Annotated

from msgspec import Meta

SignalTime = Annotated[float, Meta(ge=-1e10, le=1e10)]
"""Bounded, so that NaN and infinity are refused when a message is decoded."""
