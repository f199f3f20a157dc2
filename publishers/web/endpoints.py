"""An endpoint is a typed function. Its route and its OpenAPI entry both follow from it."""

import inspect
from collections.abc import Awaitable, Callable, Mapping
from typing import Any, TypeVar

import msgspec
from msgspec import Struct
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from engine.errors import suggestion

Handler = Callable[..., Awaitable[Any]]
H = TypeVar("H", bound=Handler)


class Refusal(Struct):
    error: str


def reply(body: object, status: int = 200, headers: Mapping[str, str] | None = None) -> Response:
    return Response(msgspec.json.encode(body), status, headers, "application/json")


def refusal(status: int, cause: str, headers: Mapping[str, str] | None = None) -> Response:
    return reply(Refusal(cause), status, headers)


class Endpoint:
    """The handler takes the sources, then its path's and its query's parameters by name.

    It returns a value for JSON or, if it has a `media_type`, a response.
    """

    def __init__(self, path: str, handler: Handler, media_type: str | None) -> None:
        self.path, self.handler, self.media_type = path, handler, media_type
        signature = inspect.signature(handler)
        self.parameters = dict(list(signature.parameters.items())[1:])
        self.answer = signature.return_annotation

    def route(self, sources: object) -> Route:
        async def respond(request: Request) -> Response:
            given = {**request.query_params, **request.path_params}
            answer = await self.handler(sources, **{n: self._read(n, v) for n, v in given.items()})
            return answer if isinstance(answer, Response) else reply(answer)

        return Route(self.path, respond)

    def _read(self, name: str, text: str) -> Any:
        if name not in self.parameters:
            hint = suggestion(name, self.parameters)
            raise HTTPException(400, f"there is no parameter {name!r}{hint}")
        try:
            return msgspec.convert(text, self.parameters[name].annotation, strict=False)
        except msgspec.ValidationError as error:
            raise HTTPException(400, f"{name}: {error}") from None


class Endpoints(list[Endpoint]):
    def get(self, path: str, media_type: str | None = None) -> Callable[[H], H]:
        def register(handler: H) -> H:
            self.append(Endpoint(path, handler, media_type))
            return handler

        return register
