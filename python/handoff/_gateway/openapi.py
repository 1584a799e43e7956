"""The gateway's OpenAPI description."""

from typing import Any

from handoff._gateway.batch import MAX_ID_BYTES

LINES_TYPES = ("application/x-ndjson", "application/jsonl")

_TEXT = {"type": "string"}
_ERROR = {
    "type": "object",
    "required": ["error"],
    "properties": {
        "error": _TEXT,
        "event": {"type": "integer", "description": "The first bad event, counted from 1."},
        "counted": {"enum": ["no", "maybe"], "description": "Only for a write."},
    },
}
_GUARDED = {401: "The token is missing or wrong.", 403: "The Host or the Origin is another site's."}
_DOWN = {503: "No server answers."}


def description(type_name: str, max_body_bytes: int) -> dict[str, Any]:
    value = _operation(
        "getValue",
        "The value, or some keys of it, fetched by way of a root.",
        {"application/json": {"schema": {}}},
        {400: "A parameter does not suit the type.", 500: "A count has saturated."},
    )
    value["parameters"] = [
        _parameter("key", "Only these keys.", {"type": "array", "items": _TEXT}),
        _parameter("prefix", "Also the keys that start with this.", _TEXT),
        _parameter("top", "Only this many keys, best first.", {"type": "integer", "minimum": 0}),
        _parameter("by", "The field or column that ranks them, such as latency_p99.", _TEXT),
    ]
    counted = {
        "type": "object",
        "required": ["events"],
        "properties": {"events": {"type": "integer"}},
    }
    events = _operation(
        "postEvents",
        "Count all of these events or none. 200 means that they are on a server's disk.",
        {"application/json": {"schema": counted}},
        {
            400: "An event is bad, and none was counted.",
            408: "The body came too slowly.",
            413: f"The body has over {max_body_bytes} bytes.",
            415: "The body is compressed.",
            504: "No server confirmed the events in time. They may yet be counted.",
        },
    )
    about = "For a Once: the id under which these events count, however often they are sent."
    schema = _TEXT | {"minLength": 1, "maxLength": MAX_ID_BYTES}
    events["parameters"] = [_parameter("Idempotency-Key", about, schema, place="header")]
    array = {"type": "array", "items": {"description": f"An event of {type_name}."}}
    forms = {"application/json": {"schema": array}} | {n: {"schema": _TEXT} for n in LINES_TYPES}
    events["requestBody"] = {"required": True, "content": forms}
    text = {"text/plain": {"schema": _TEXT}}
    metrics = _operation("getMetrics", "The counted values, for Prometheus.", text, {})
    any_object = {"application/json": {"schema": {"type": "object"}}}
    health = _operation("getHealth", "Whether a server answers.", any_object, {})
    health["security"] = []
    health["responses"] = {status: health["responses"][status] for status in ("200", "503")}
    own = _operation("getDescription", "This description.", any_object, {})
    del own["responses"]["503"]
    return {
        "openapi": "3.1.0",
        "info": {"title": "handoff gateway", "version": "1", "summary": f"Counts {type_name}."},
        "paths": {
            "/value": {"get": value},
            "/events": {"post": events},
            "/metrics": {"get": metrics},
            "/healthz": {"get": health},
            "/openapi.json": {"get": own},
        },
        "security": [{}, {"token": []}],
        "components": {
            "schemas": {"Error": _ERROR},
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
        },
    }


def _operation(
    name: str, summary: str, content: dict[str, Any], errors: dict[int, str]
) -> dict[str, Any]:
    error = {"application/json": {"schema": {"$ref": "#/components/schemas/Error"}}}
    responses = {"200": {"description": "Done.", "content": content}}
    for status, about in sorted((_GUARDED | _DOWN | errors).items()):
        responses[str(status)] = {"description": about, "content": error}
    return {"operationId": name, "summary": summary, "responses": responses}


def _parameter(name: str, about: str, schema: object, place: str = "query") -> dict[str, Any]:
    return {"name": name, "in": place, "description": about, "schema": schema}
