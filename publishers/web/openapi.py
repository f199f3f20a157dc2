"""The OpenAPI description, from the endpoints' signatures and docstrings."""

import inspect
from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

import msgspec

from publishers.web.endpoints import Endpoint, Refusal
from publishers.web.guard import WITHOUT_TOKEN

Json = dict[str, Any]
_REFERENCE = "#/components/schemas/{name}"


def describe(endpoints: Sequence[Endpoint]) -> Json:
    schemas: Json = {}

    def schema(kind: Any) -> Json:
        (own,), named = msgspec.json.schema_components([kind], ref_template=_REFERENCE)
        schemas.update(named)
        return own

    def operation(endpoint: Endpoint) -> Json:
        summary, _, more = (inspect.getdoc(endpoint.handler) or "").partition("\n\n")
        content = {"schema": schema(str if endpoint.media_type else endpoint.answer)}
        refused = {"application/json": {"schema": schema(Refusal)}}
        return {
            "operationId": endpoint.handler.__name__,
            "summary": summary,
            "description": more,
            "security": [] if WITHOUT_TOKEN.fullmatch(endpoint.path) else [{"token": []}],
            "parameters": [
                {
                    "name": name,
                    "in": "path" if f"{{{name}}}" in endpoint.path else "query",
                    "required": parameter.default is parameter.empty,
                    "schema": schema(parameter.annotation),
                }
                for name, parameter in endpoint.parameters.items()
            ],
            "responses": {
                "200": {
                    "description": "The answer.",
                    "content": {endpoint.media_type or "application/json": content},
                },
                "default": {"description": "Why there is none.", "content": refused},
            },
        }

    return {
        "openapi": "3.1.0",
        "info": {
            "title": "indexcast",
            "version": version("indexcast"),
            "description": "Index levels and their record, read-only. Fields may be added.",
        },
        "paths": {endpoint.path: {"get": operation(endpoint)} for endpoint in endpoints},
        "components": {
            "schemas": schemas,
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
        },
    }
