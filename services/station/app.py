"""The web application: its routes, its errors and its OpenAPI description."""

import logging
import re
from http import HTTPStatus
from importlib.metadata import version
from typing import Any

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from fastapi.staticfiles import StaticFiles
from uvicorn.middleware.proxy_headers import ProxyHeadersMiddleware

from emuwatch.errors import InputError
from emuwatch.store.database import DatabaseError

from .database import DatabaseDownError
from .guard import Guard
from .routes import access, answers, commands, fit, handover, review_routers, screens
from .routes.callers import Viewer
from .routes.shapes import Problem
from .station import Station

API = "/api/v1"
_ERRORS: dict[int | str, dict[str, Any]] = {
    "4XX": {"model": Problem, "description": "Refused"},
    "5XX": {"model": Problem, "description": "The database, Kafka or the alerts service is away"},
}

log = logging.getLogger(__name__)


def create_app(station: Station) -> FastAPI:
    app = FastAPI(
        title="emuwatch",
        version=version("emuwatch"),
        description="Send a token as `Authorization: Bearer TOKEN`. A time needs its UTC offset.",
        openapi_url=None,
        generate_unique_id_function=lambda route: route.name,
        exception_handlers={InputError: _refuse, RequestValidationError: _refuse},
    )
    app.state.station = station
    for router in (
        commands.router,
        fit.router,
        handover.router,
        *review_routers.ROUTERS,
        access.router,
    ):
        app.include_router(router, prefix=API, responses=_ERRORS)
    app.include_router(screens.router)
    app.include_router(answers.router)

    @app.get(f"{API}/openapi.json", include_in_schema=False)
    async def openapi(caller: Viewer) -> dict[str, Any]:
        return app.openapi()

    app.mount("/static", StaticFiles(directory=screens.STATIC))
    proxies = [str(network) for network in station.options.proxies]
    app.add_middleware(ProxyHeadersMiddleware, trusted_hosts=proxies)
    app.add_middleware(Guard)
    return app


async def _refuse(request: Request, error: Exception) -> JSONResponse:
    """One line on the cause. It never repeats the request, which may hold a password."""
    if isinstance(error, DatabaseError):
        log.warning("%s", error)
        down = DatabaseDownError()
        return JSONResponse({"detail": down.detail}, down.status_code)
    cause = str(error)
    if isinstance(error, RequestValidationError) and "sec-fetch-mode" in request.headers:
        cause = _for_a_screen(error.errors()[0])
    elif isinstance(error, RequestValidationError):
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"][1:] or first["loc"]))
        cause = f"{'body' if first['type'] == 'json_invalid' else place}: {first['msg']}"
    detail = cause.encode(errors="replace").decode()
    return JSONResponse({"detail": detail}, HTTPStatus.UNPROCESSABLE_ENTITY)


def _for_a_screen(mistake: dict[str, Any]) -> str:
    """A script is told a field's name. A person never saw that, so a browser is told in words."""
    names = [part for part in mistake["loc"][1:] if re.fullmatch("[a-z_]+", str(part))]
    words = re.sub("_(s|at|id|bpm)$", "", names[0]) if names else "request"
    problem = re.sub("^(Value error, |(Input|String|List) )", "", mistake["msg"])
    return f"check the {words.replace('_', ' ')}: {problem[0].lower()}{problem[1:]}"
