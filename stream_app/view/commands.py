"""Redis commands as data. A list of them goes to a script in one piece.

The client spends about 20 µs on each command that it sends by itself, and a script spends 2.
"""

from collections.abc import Iterable

import msgspec

Command = list[str]

WORDS_PER_COMMAND = 2_000  # Lua allows 8,000.

# Two commands of our own, which depend on what Redis holds.
PUSH_BOUNDED = "PUSH-BOUNDED"  # MOST (KEY VALUE)...: appends each value to its list, and keeps the last MOST of that.
TRIM_OLD = "TRIM-OLD"  # KEY SCORE MOST: of a sorted set's members up to that score, keeps the last MOST.

RUN_COMMANDS = f"""
for _, command in ipairs(cmsgpack.unpack(ARGV[3])) do
  if command[1] == '{PUSH_BOUNDED}' then
    local most = tonumber(command[2])
    for i = 3, #command, 2 do
      if redis.call('RPUSH', command[i], command[i + 1]) > most then redis.call('LTRIM', command[i], -most, -1) end
    end
  elseif command[1] == '{TRIM_OLD}' then
    local surplus = redis.call('ZCOUNT', command[2], '-inf', command[3]) - command[4]
    if surplus > 0 then redis.call('ZREMRANGEBYRANK', command[2], 0, surplus - 1) end
  else
    redis.call(unpack(command))
  end
end
"""

_encode = msgspec.json.Encoder().encode


def as_json(value: object) -> str:
    # An unknown field of a record that is kept verbatim can hold anything.
    return _encode(value).decode(errors="replace")


def flattened(pairs: Iterable[tuple[str, str]]) -> list[str]:
    return [text for pair in pairs for text in pair]


def batched(verb: str, key: str, words: list[str]) -> list[Command]:
    """As many commands as these words need, which is none if there are none. Pairs of words stay together."""
    return [[verb, key, *words[start : start + WORDS_PER_COMMAND]] for start in range(0, len(words), WORDS_PER_COMMAND)]


def add_bounded(key: str, most: int, scores_and_members: Iterable[str]) -> list[Command]:
    """Adds to a sorted set, and keeps the `most` members with the highest scores. A member keeps its first score."""
    return [["ZADD", key, "NX", *scores_and_members], ["ZREMRANGEBYRANK", key, "0", str(-most - 1)]]
