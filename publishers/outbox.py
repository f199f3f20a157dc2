"""The ledger's close messages and events, relayed to Redis in order."""

import asyncio

import msgspec

from engine.ledger.ledger import Ledger
from publishers import keys
from publishers.connection import RedisClient

_RECORD_LENGTH = "200000"
# Redis remembers how far it has got, so a relay that dies before it tells the ledger repeats none.
_RELAY = """
local done = tonumber(redis.call('GET', KEYS[1]) or 0)
for _, row in ipairs(cmsgpack.unpack(ARGV[1])) do
  local id, channel, series, day, message = unpack(row)
  if id > done then
    redis.call('XADD', KEYS[2], 'MAXLEN', '~', ARGV[2], '*', 'channel', channel, 'message', message)
    local shown = series ~= '' and redis.call('HGET', KEYS[3], series)
    if series ~= '' and (not shown or cjson.decode(shown).date <= day) then
      redis.call('HSET', KEYS[3], series, message)
    end
    redis.call('PUBLISH', channel, message)
    redis.call('SET', KEYS[1], id)
  end
end
"""


async def relay(ledger: Ledger, client: RedisClient) -> int:
    """Sends some of what is waiting, and returns how many messages that was."""
    head = await asyncio.to_thread(ledger.head)
    rows = await asyncio.to_thread(ledger.outbox, head["sent"], ("close", "event"))
    if rows:
        messages = [
            (row["id"], keys.EVENTS, "", "", row["message"])
            if row["kind"] == "event"
            else (
                row["id"],
                keys.CLOSE + row["subject"],
                row["subject"],
                msgspec.json.decode(row["message"])["date"],
                row["message"],
            )
            for row in rows
        ]
        names = keys.private(0, f"relayed:{head['id']}"), keys.RECORD, keys.CLOSES
        packed = msgspec.msgpack.encode(messages)
        await client.execute_command("EVAL", _RELAY, 3, *names, packed, _RECORD_LENGTH)
        await asyncio.to_thread(ledger.mark_sent, rows[-1]["id"])
    return len(rows)
