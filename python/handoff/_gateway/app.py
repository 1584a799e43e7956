"""The routes. docs/gateway.md describes them."""

import asyncio
import functools
import json
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from urllib.parse import parse_qs

from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.routing import Route

from handoff._display.exposition import CONTENT_TYPE
from handoff._errors import CountOverflow, Error, TooMuchPending
from handoff._export.query import Query
from handoff._export.series import Series
from handoff._gateway.backend import Backend, NotConfirmed
from handoff._gateway.batch import BadEvent, update_of
from handoff._gateway.guard import Guard, Refused
from handoff._gateway.openapi import LINES_TYPES, description
from handoff._input.events import REFUSALS
from handoff._input.report import EventError
from handoff._model.types import resolve

BODY_SECONDS = 30

_JSON = "application/json"
_HEADERS = {"X-Content-Type-Options": "nosniff", "Cache-Control": "no-store"}


@dataclass(frozen=True)
class Gateway:
    backend: Backend
    guard: Guard
    series: Series
    max_body_bytes: int
    max_series: int

    def app(self) -> Starlette:
        routes = [
            Route("/value", _answering(self._value)),
            Route("/events", _answering(self._events, counted="no"), methods=["POST"]),
            Route("/metrics", _answering(self._metrics)),
            Route("/healthz", _answering(self._health)),
            Route("/openapi.json", _answering(self._openapi)),
        ]
        return Starlette(routes=routes, exception_handlers={HTTPException: _no_route})

    async def _value(self, request: Request) -> Response:
        self.guard.admit(request.headers)
        try:
            given = parse_qs(request.url.query, keep_blank_values=True, errors="strict")
            # A form sends its empty boxes too, so these select nothing.
            given = {name: texts for name, texts in given.items() if texts != [""]}
            keys = given.pop("key", [])
            for name, texts in given.items():
                if name not in ("prefix", "top", "by") or len(texts) > 1:
                    raise ValueError(f"{name[:60]!r} is no parameter, or is given twice")
            prefix, top, by = (given.get(name, [None])[0] for name in ("prefix", "top", "by"))
            if top is not None and not (top.isascii() and top.isdigit() and len(top) < 19):
                raise ValueError(f"top must be a whole number, not {top[:60]!r}")
            most = None if top is None else int(top)
            query = Query(self.backend.kind, keys, prefix=prefix, top=most, by=by)
            selections = len(keys) + (prefix is not None)
            text = await run_in_threadpool(self.backend.read, query, selections)
        except CountOverflow as error:
            raise Refused(500, str(error)) from None
        except Error:
            raise
        except REFUSALS as error:
            raise Refused(400, str(error)) from None
        return Response(f"{text}\n", 200, _HEADERS, _JSON)

    async def _events(self, request: Request) -> Response:
        headers = request.headers
        self.guard.admit(headers)
        self.guard.admit_write(headers)
        if headers.get("content-encoding", "identity").lower() != "identity":
            raise Refused(415, "the body must not be compressed")
        if len(ids := headers.getlist("idempotency-key")) > 1:
            raise Refused(400, "give one Idempotency-Key")
        if ids and not ids[0].isascii():
            raise Refused(400, "an Idempotency-Key must be ASCII")
        convert = functools.partial(
            update_of,
            await self._body(request),
            self.backend.kind,
            self.backend.tuning,
            is_lines=headers.get("content-type", "").split(";")[0].strip().lower() in LINES_TYPES,
            id=_unquoted(ids[0]) if ids else None,
        )
        try:
            update, count = await run_in_threadpool(convert)
        except BadEvent as error:
            raise Refused(400, str(error), event=error.number) from None
        except EventError as error:
            raise Refused(400, str(error)) from None
        except TooMuchPending:
            raise Refused(413, "the events' sum is over max_pending_bytes: send fewer") from None
        try:
            await self.backend.write(update)
        except NotConfirmed as error:
            raise Refused(504, f"the events may yet be counted: {error}", counted="maybe") from None
        except Error:
            raise
        except REFUSALS as error:
            raise Refused(400, str(error)) from None
        return _json(200, {"events": count})

    async def _body(self, request: Request) -> bytes:
        too_long = Refused(413, f"the body may have at most {self.max_body_bytes:,} bytes")
        if int(request.headers.get("content-length", 0)) > self.max_body_bytes:
            raise too_long
        body = bytearray()

        async def read() -> None:
            async for chunk in request.stream():
                body.extend(chunk)
                if len(body) > self.max_body_bytes:
                    raise too_long

        try:
            await asyncio.wait_for(read(), BODY_SECONDS)
        except (asyncio.TimeoutError, ClientDisconnect):
            raise Refused(408, f"the body did not arrive within {BODY_SECONDS} s") from None
        return bytes(body)

    async def _metrics(self, request: Request) -> Response:
        self.guard.admit(request.headers)
        text = await run_in_threadpool(self.backend.metrics, self.series, self.max_series)
        return Response(text, 200, _HEADERS, CONTENT_TYPE)

    async def _health(self, _: Request) -> Response:
        if not await run_in_threadpool(self.backend.is_healthy):
            raise Refused(503, "no server answers")
        return _json(200, {"ok": True})

    async def _openapi(self, request: Request) -> Response:
        self.guard.admit(request.headers)
        return _json(200, description(resolve(self.backend.kind).name, self.max_body_bytes))


def _answering(
    route: Callable[[Request], Awaitable[Response]], **facts: object
) -> Callable[[Request], Awaitable[Response]]:
    """`facts` go into each of its errors that does not say otherwise."""

    async def answer(request: Request) -> Response:
        try:
            return await route(request)
        except Refused as refused:
            response = _json(refused.status, {"error": str(refused), **facts, **refused.facts})
            if refused.status == 401:
                response.headers["WWW-Authenticate"] = "Bearer"
            return response
        except (Error, TimeoutError) as error:
            return _json(503, {"error": str(error), **facts})

    return answer


def _no_route(_: Request, error: Exception) -> Response:
    assert isinstance(error, HTTPException)
    response = _json(error.status_code, {"error": f"{error.detail}: see /openapi.json"})
    response.headers.update(error.headers or {})
    return response


def _json(status: int, content: object) -> Response:
    return Response(f"{json.dumps(content)}\n", status, _HEADERS, _JSON)


def _unquoted(text: str) -> str:
    """The header's draft standard quotes it, and most clients do not."""
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] == '"' else text
