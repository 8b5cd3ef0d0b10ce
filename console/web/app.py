"""The routes: the page's files, and the JSON API that the page itself uses."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from importlib.resources import files
from pathlib import Path
from typing import Annotated, Any, Literal

import orjson
from pydantic import Field
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import PlainTextResponse, Response
from starlette.routing import Route
from starlette.staticfiles import StaticFiles

from ...config.errors import InputError, RunError
from ...config.section import Section, SectionType, validated
from ...config.subscriptions import KINDS
from ...sinks.control.audit import export
from .. import views
from ..actions import NotFoundError, act, incident_named
from ..desk import Desk
from ..incidents import LONGEST_PAGE, Query
from .guard import Caller, Guard

LARGEST_BODY = 16 << 10
PATIENCE = 10.0  # seconds for a request's head, and again for its body
NEWS_WITHIN, LOOK_EVERY = 2.0, 0.025
HEADERS = {
    # Plotly writes its styles inline, and saves a picture by way of a blob.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data: blob:; frame-ancestors 'none'; base-uri 'none'; form-action 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
}

Endpoint = Callable[[Request], Awaitable[Response]]


class _After(Section):
    after: int | None = None


class _Page(Section):
    limit: Annotated[int, Field(ge=1, le=LONGEST_PAGE)] = 100
    offset: Annotated[int, Field(ge=0, le=10**9)] = 0


class _Export(Section):
    format: Literal["json", "csv"] = "json"


def _assets() -> dict[str, Path]:
    own = Path(__file__).with_name("page")
    return {path.name: path for path in own.iterdir() if path.is_file()} | {
        "plot.js": Path(str(files("tickwatch.sinks.report") / "plot.js")),
        "plotly.js": Path(str(files("plotly") / "package_data/plotly.min.js")),
    }


def _json(content: Any, status: int = 200) -> Response:
    return Response(orjson.dumps(content), status, media_type="application/json")


def _asked(request: Request, form: type[SectionType]) -> SectionType:
    return validated(
        form, {key: each for key, each in request.query_params.items() if each}, "query"
    )


async def _body(request: Request) -> dict[str, Any]:
    # A form on another site can post text without asking first, but not JSON.
    if request.headers.get("content-type", "").partition(";")[0].strip() != "application/json":
        raise HTTPException(415, "send JSON, with Content-Type: application/json")
    body = b""
    try:
        async with asyncio.timeout(PATIENCE):
            async for chunk in request.stream():
                if len(body := body + chunk) > LARGEST_BODY:
                    raise HTTPException(413, f"a body may have {LARGEST_BODY:,} bytes at most")
        fields = orjson.loads(body)
    except (TimeoutError, ClientDisconnect):
        raise HTTPException(408, "the body did not arrive in time") from None
    except ValueError as error:
        raise InputError(f"the body is not JSON: {error}") from None
    if not isinstance(fields, dict):
        raise InputError("the body must be a JSON object")
    return fields


def create_app(desk: Desk, guard: Guard) -> Starlette:
    assets, static = _assets(), StaticFiles()

    def guarded(endpoint: Endpoint) -> Endpoint:
        async def answer(request: Request) -> Response:
            try:
                guard.check_address(request)
                response = await endpoint(request)
            except HTTPException as error:
                response = _json({"error": error.detail}, error.status_code)
                response.headers.update(error.headers or {})
            except (InputError, RunError) as error:
                wrong = 404 if isinstance(error, NotFoundError) else 400
                response = _json(
                    {"error": str(error)}, 503 if isinstance(error, RunError) else wrong
                )
            if request.method == "POST" and response.status_code >= 400:
                response.headers["Connection"] = "close"  # or the rest of its body would be read
            response.headers.update(HEADERS)
            response.headers.setdefault("Cache-Control", "no-store")
            return response

        return answer

    def reading(path: str, view: Callable[[Request], Any]) -> Route:
        async def endpoint(request: Request) -> Response:
            guard.caller(request)
            content = await run_in_threadpool(view, request)
            return content if isinstance(content, Response) else _json(content)

        return Route(path, guarded(endpoint))

    async def asset(request: Request) -> Response:
        if (path := assets.get(request.path_params.get("name", "index.html"))) is None:
            raise HTTPException(404, "there is no such route")
        desk.visited = True
        response = static.file_response(path, path.stat(), request.scope)
        response.headers["Cache-Control"] = "no-cache"
        return response

    async def summary(request: Request) -> Response:
        caller, after = guard.caller(request), _asked(request, _After).after
        deadline = time.monotonic() + NEWS_WITHIN
        while desk.version == after and time.monotonic() < deadline:
            await asyncio.sleep(LOOK_EVERY)
        own = {"user": caller.name, "may_act": caller.may_act, "all_kinds": KINDS}
        return _json(await run_in_threadpool(views.summary, desk) | own)

    async def action(request: Request) -> Response:
        caller: Caller = guard.caller(request)
        if not caller.may_act:
            raise HTTPException(403, "this token may only read")
        fields = await _body(request)
        record = await run_in_threadpool(act, desk, fields, caller.name or fields.get("by"))
        return _json(record.to_dict(), 201)

    def ticks(request: Request) -> Any:
        if found := desk.close_ups.ticks(incident_named(desk, request.path_params["name"]).id):
            return found
        raise NotFoundError("no ticks are kept for this incident")

    def actions(request: Request) -> Any:
        page = _asked(request, _Page)
        return views.actions(desk, page.limit, page.offset)

    def audit(request: Request) -> Response:
        form = _asked(request, _Export).format
        with desk.board.lock:
            records = list(desk.board.records.values())
        kind, name = ("text/csv", "csv") if form == "csv" else ("application/x-ndjson", "jsonl")
        saving = {"Content-Disposition": f'attachment; filename="audit.{name}"'}
        return Response(export(records, form), headers=saving, media_type=kind)

    async def alive(request: Request) -> Response:
        return PlainTextResponse("ok\n")

    async def ready(request: Request) -> Response:
        return (
            PlainTextResponse("reading the history\n", 503)
            if desk.loading
            else await alive(request)
        )

    return Starlette(
        routes=[
            Route("/healthz", alive),
            Route("/readyz", ready),
            Route("/api/summary", guarded(summary)),
            Route("/api/actions", guarded(action), methods=["POST"]),
            reading("/api/actions", actions),
            reading("/api/incidents", lambda asked: views.listing(desk, _asked(asked, Query))),
            reading("/api/incidents/{name}", lambda r: views.detail(desk, r.path_params["name"])),
            reading("/api/incidents/{name}/ticks", ticks),
            reading("/api/feeds", lambda _: views.feeds(desk)),
            reading("/api/budget", lambda _: views.budget(desk)),
            reading("/api/tuning", lambda _: views.tuning(desk)),
            reading("/api/audit", audit),
            Route("/", guarded(asset)),
            Route("/{name:path}", guarded(asset)),
        ]
    )
