"""The routers of review, in the order in which they are tried."""

from . import channels, erasure, exports, imports, labels, review, safety, signals

ROUTERS = (
    labels.router,
    imports.router,
    erasure.router,
    exports.router,
    safety.router,
    signals.router,
    channels.router,
    review.router,
)
"""An admission's id may hold a slash, so the route that ends with one comes last."""
