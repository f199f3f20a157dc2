"""Clients for one Redis server, a Sentinel service or a Cluster, from a URL.

A call on a dead link fails within about `TIMEOUT_S` and is not repeated, since it may have
been carried out. The next call connects afresh, to the new master if there is one.
"""

import asyncio
import random
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from pathlib import Path
from typing import Any, TypeAlias
from urllib.parse import parse_qsl, unquote, urlsplit

from msgspec import Struct
from redis.asyncio import Redis, RedisCluster, Sentinel
from redis.asyncio.client import PubSub
from redis.asyncio.cluster import ClusterNode
from redis.asyncio.retry import Retry
from redis.asyncio.sentinel import SentinelConnectionPool
from redis.backoff import NoBackoff
from redis.exceptions import ConnectionError as LinkError
from redis.exceptions import RedisClusterException, RedisError
from redis.maint_notifications import MaintNotificationsConfig

from engine.errors import IndexcastError, suggestion

RedisClient: TypeAlias = Redis | RedisCluster
ERRORS = (RedisError, RedisClusterException, OSError)
"""What a call raises when Redis is unavailable, or refuses it."""

TIMEOUT_S = 2.0
_SENTINEL_TIMEOUT_S = 0.5
_QUIET_S = 0.5
_SCHEMES = (
    *("redis", "rediss", "unix"),
    *("redis+sentinel", "rediss+sentinel", "redis+cluster", "rediss+cluster"),
)
_TLS_FILES = ("ssl_ca_certs", "ssl_certfile", "ssl_keyfile")
_OPTIONS = (*_TLS_FILES, "db", "socket_timeout", "sentinel_username", "sentinel_password")


def connect(url: str) -> RedisClient:
    """A client that replies in bytes. It connects at its first call; `aclose` it when done."""
    target = _Target.parse(url)
    if target.topology == "cluster":
        return RedisCluster(
            startup_nodes=[ClusterNode(*address) for address in target.addresses],
            dynamic_startup_nodes=False,
            require_full_coverage=False,  # the shards on the other nodes carry on
            **target.options,
        )
    if target.topology == "sentinel":
        sentinels = Sentinel(target.addresses, sentinel_kwargs=target.sentinel_options)
        pool = _MasterPool(target.path, sentinels, **target.options)  # type: ignore[no-untyped-call]
        return Redis.from_pool(pool)
    if target.topology == "unix":
        return Redis(unix_socket_path=target.path, **target.options)
    host, port = target.addresses[0]
    return Redis(host=host, port=port, **target.options)


async def require(client: RedisClient, url: str) -> None:
    """Raises an IndexcastError unless Redis answers."""
    try:
        await client.ping()
    except ERRORS as error:
        target = _Target.parse(url)
        cause = str(error)
        if cause.startswith("No master found"):  # the rest lists every connection's settings
            cause = f"no sentinel that answers names a master for {target.path!r}"
        elif "HELLO must be called" in cause:
            cause = "it needs a user name and password"
        raise IndexcastError(f"cannot use Redis at {target.name}: {cause}") from None


@asynccontextmanager
async def listen(
    url: str, patterns: Sequence[str]
) -> AsyncIterator[AsyncIterator[tuple[str, bytes]]]:
    """Subscribed once entered; yields each message's channel and data.

    It never reconnects, since that would hide a gap: a lost link raises one of `ERRORS`.
    """
    client = await _one_server(url)
    subscription = client.pubsub()
    try:
        await subscription.psubscribe(*patterns)
        early, unconfirmed = [], len(patterns)
        while unconfirmed:
            if (reply := await _read(subscription, TIMEOUT_S)) is None:
                raise LinkError("Redis does not confirm the subscription")
            unconfirmed -= reply[0] == b"psubscribe"
            early.append(reply)
        yield _messages(client, subscription, early)
    finally:
        await subscription.aclose()
        await client.aclose()


async def _one_server(url: str) -> Redis:
    """In a Cluster every node hears what is published on any."""
    target = _Target.parse(url)
    if target.topology != "cluster":
        client = connect(url)
        assert isinstance(client, Redis)
        return client
    for host, port in random.sample(target.addresses, len(target.addresses)):
        node = Redis(host=host, port=port, **target.options)
        try:
            await node.ping()
        except ERRORS as error:
            failure = error
            await node.aclose()
        else:
            return node
    raise failure


async def _messages(
    client: Redis, subscription: PubSub, early: list[Any]
) -> AsyncIterator[tuple[str, bytes]]:
    link, pool = subscription.connection, client.connection_pool
    assert link is not None
    while True:
        reply = early.pop(0) if early else await _read(subscription, _QUIET_S)
        if reply is None:
            await link.send_command("PING")
            if (reply := await _read(subscription, TIMEOUT_S - _QUIET_S)) is None:
                raise LinkError("Redis does not answer a ping")
            if isinstance(pool, _MasterPool) and await pool.deposed(link):
                raise LinkError("the sentinels name another master")
        if reply[0] == b"pmessage":
            yield reply[2].decode(errors="replace"), reply[3]


async def _read(subscription: PubSub, timeout_s: float) -> Any:
    """Straight from the connection: the subscription's own reads reconnect without a word."""
    link = subscription.connection
    if link is None or not link.is_connected:
        raise LinkError("the connection to Redis is closed")
    return await link.read_response(timeout=timeout_s, push_request=True)


class _MasterPool(SentinelConnectionPool):
    """Leaves a master that the sentinels have replaced, though it still answers.

    Such a master takes writes for some seconds more, and then discards them.
    """

    _asked_at = 0.0

    async def get_connection(self, *args: Any, **options: Any) -> Any:
        if self.master_address is not None:
            await self._ask_sentinels()
        return await super().get_connection(*args, **options)  # type: ignore[no-untyped-call]

    async def deposed(self, link: Any) -> bool:
        await self._ask_sentinels()
        return not self.owns_connection(link)

    async def aclose(self) -> None:
        await super().aclose()
        await self.sentinel_manager.aclose()

    async def _ask_sentinels(self) -> None:
        clock = asyncio.get_running_loop().time
        if clock() >= self._asked_at + _QUIET_S:
            self._asked_at = clock()
            try:
                await self.get_master_address()  # type: ignore[no-untyped-call]
            except ERRORS:  # a master serves without its sentinels; ask them less often
                self._asked_at = clock() + 10


class _Target(Struct, frozen=True):
    name: str
    """The URL without its credentials and options."""
    topology: str
    addresses: list[tuple[str, int]]
    path: str
    options: dict[str, Any]
    sentinel_options: dict[str, Any]

    @classmethod
    def parse(cls, url: str) -> "_Target":
        try:
            return cls._parse(url)
        except ValueError:  # its text may quote a part of the password
            raise _bad_url("a host, port or number is malformed") from None

    @classmethod
    def _parse(cls, url: str) -> "_Target":
        scheme, _, rest = url.partition("://")
        if scheme not in _SCHEMES:
            raise _bad_url(f"it must start with one of {', '.join(s + '://' for s in _SCHEMES)}")
        # urlsplit takes no list of IPv6 hosts, so the brackets pass through it escaped.
        parts = urlsplit("//" + rest.replace("[", "%5B").replace("]", "%5D"))
        if "@" in parts.fragment or (scheme != "unix" and "@" in parts.path):
            raise _bad_url("write / ? and # in a password as %2F, %3F and %23")
        topology = "unix" if scheme == "unix" else scheme.partition("+")[2]
        hosts = unquote(parts.netloc.rpartition("@")[2])
        addresses = [
            (address.hostname or "", address.port or (26379 if topology == "sentinel" else 6379))
            for address in (urlsplit(f"//{host}") for host in hosts.split(","))
        ]
        query = dict(parse_qsl(parts.query))
        path, database = unquote(parts.path), ""
        if topology == "sentinel":
            path, _, database = path.strip("/").partition("/")
        elif topology != "unix":
            path, database = "", path.strip("/")

        if topology != "unix" and not all(host for host, _ in addresses):
            raise _bad_url("it names no host")
        if not topology and len(addresses) > 1:
            raise _bad_url("several hosts need redis+sentinel:// or redis+cluster://")
        if topology == "sentinel" and not path:
            raise _bad_url("it must end with the service's name: redis+sentinel://HOSTS/SERVICE")
        options = _link_options(query, tls=scheme.startswith("rediss"))
        options["username"] = unquote(parts.username or "") or None
        options["password"] = unquote(parts.password or "") or None
        sentinel_options = options | {
            "username": query.get("sentinel_username"),
            "password": query.get("sentinel_password"),
            "socket_timeout": _SENTINEL_TIMEOUT_S,
            "socket_connect_timeout": _SENTINEL_TIMEOUT_S,
        }
        options["db"] = int(query.get("db", database or 0))
        if topology == "cluster" and options["db"]:
            raise _bad_url("a Cluster has only database 0")
        name = f"{scheme}://{hosts}{parts.path}"
        return cls(name, topology, addresses, path, options, sentinel_options)


def _link_options(query: dict[str, str], tls: bool) -> dict[str, Any]:
    for key in query:
        if key not in _OPTIONS:
            raise _bad_url(f"its options are {', '.join(_OPTIONS)}{suggestion(key, _OPTIONS)}")
    files = {key: query[key] for key in _TLS_FILES if key in query}
    if files and not tls:
        raise _bad_url("certificates need a scheme that starts with rediss")
    for key, path in files.items():
        if not Path(path).is_file():
            raise _bad_url(f"{key}: there is no file {path}")
    timeout_s = float(query.get("socket_timeout", TIMEOUT_S))
    return {
        "socket_timeout": timeout_s,
        "socket_connect_timeout": timeout_s,
        "retry": Retry(NoBackoff(), 0),
        "maint_notifications_config": MaintNotificationsConfig(enabled=False),
        **({"ssl": True, **files} if tls else {}),
    }


def _bad_url(cause: str) -> IndexcastError:
    return IndexcastError(f"the Redis URL cannot be used: {cause}")
