"""The grammar of JSON, for compiled code.

Each `_end` function gives the position after the JSON that begins at `at`, or `end` if that JSON is not valid. A valid
value never reaches to `end`, because the record's closing brace must follow it.
"""

import math

from stream_app.arrays import Bytes
from stream_app.compiled import inner
from stream_app.events.texts import WORD, byte, word

QUOTE, COMMA, OPEN, CLOSE, SMALL_A, SMALL_N = b'",{}an'
_BACKSLASH, _COLON, _DASH, _PLUS, _DOT, _ZERO, _OPEN_ARRAY, _SMALL_E, _SMALL_U = b"\\:-+.0[eu"
_TO_CLOSER = CLOSE - OPEN  # In ASCII, also from [ to ].
_SMALL = 32  # The bit that turns a capital into a small letter.
_ESCAPES = tuple(b'"\\/bfnrt')
_TRUE, _FALSE, _NULL = (int.from_bytes(text, "little") for text in (b"true", b"false", b"null"))
_MOST_DEPTH = 60  # The open brackets are kept as the bits of one integer.
_ONES = 0x0001010101010101  # A one in each of seven bytes. The eighth holds the sign, and is left alone.
_TENS = tuple(10.0**n for n in range(23))  # The powers of ten that a float holds exactly.
_FIVES = tuple(5**n for n in range(23))


@inner(inline=True)
def skip_spaces(text: Bytes, at: int, end: int) -> int:
    while byte(text, at) <= 32 and at < end and byte(text, at) in (32, 10, 13, 9):
        at += 1
    return at


@inner
def _code_unit(text: Bytes, at: int, end: int) -> int:
    """The number in an escape of `u` and four hexadecimal digits, or -1."""
    if at + 6 > end or byte(text, at) != _BACKSLASH or byte(text, at + 1) != _SMALL_U:
        return -1
    unit = 0
    for i in range(at + 2, at + 6):
        digit, letter = byte(text, i) - _ZERO, (byte(text, i) | _SMALL) - SMALL_A
        if not (0 <= digit <= 9 or 0 <= letter <= 5):
            return -1
        unit = 16 * unit + (digit if 0 <= digit <= 9 else 10 + letter)
    return unit


@inner
def _escape_end(text: Bytes, at: int, end: int) -> int:
    """An escaped small letter or underscore counts as invalid, since it could spell a known field's name."""
    if at + 1 < end and byte(text, at + 1) in _ESCAPES:
        return at + 2
    unit = _code_unit(text, at, end)
    if 0xD800 <= unit < 0xDC00 and 0xDC00 <= _code_unit(text, at + 6, end) < 0xE000:
        return at + 12
    return end if unit < 0 or 0x61 <= unit <= 0x7A or unit == 0x5F or 0xD800 <= unit < 0xE000 else at + 6


@inner(inline=True)
def _plain_bytes(text: Bytes, at: int) -> int:
    """How many of the next seven bytes come before the first quote, backslash or control character."""
    seven = word(text, at) & 0xFF * _ONES
    # A subtraction sets a byte's top bit if the byte was smaller, and an exclusive or turns a wanted byte into zero.
    below = (seven - 32 * _ONES) | ((seven ^ QUOTE * _ONES) - _ONES) | ((seven ^ _BACKSLASH * _ONES) - _ONES)
    found = below & ~seven & 0x80 * _ONES
    before = ((found & -found) - 1) >> 7 & _ONES  # A one in each byte before the first that was found.
    before += before >> 32
    before += before >> 16
    return (before + (before >> 8)) & 0xFF


@inner(inline=True)
def _string_end(text: Bytes, at: int, end: int) -> int:
    at += 1
    while at < end:
        plain = _plain_bytes(text, at)
        if plain == WORD - 1:
            at += WORD - 1
        elif byte(text, at + plain) == QUOTE:
            return min(at + plain + 1, end)
        elif byte(text, at + plain) == _BACKSLASH:
            at = _escape_end(text, at + plain, end)
        else:
            break
    return end


@inner(inline=True)
def _digits_end(text: Bytes, at: int, end: int) -> int:
    first = at
    while at < end and _ZERO <= byte(text, at) <= _ZERO + 9:
        at += 1
    return at if at > first else end


@inner(inline=True)
def number_end(text: Bytes, at: int, end: int) -> int:
    at += int(byte(text, at) == _DASH)
    at = at + 1 if at < end and byte(text, at) == _ZERO else _digits_end(text, at, end)
    if at < end and byte(text, at) == _DOT:
        at = _digits_end(text, at + 1, end)
    if at + 1 < end and byte(text, at) | _SMALL == _SMALL_E:
        at = _digits_end(text, at + 1 + int(byte(text, at + 1) == _PLUS or byte(text, at + 1) == _DASH), end)
    return at


@inner(inline=True)
def scalar_end(text: Bytes, at: int, end: int) -> int:
    if byte(text, at) == QUOTE:
        return _string_end(text, at, end)
    if byte(text, at) < SMALL_A:
        return number_end(text, at, end)
    letters = word(text, at)
    if letters & 0xFFFFFFFF in (_TRUE, _NULL):
        return min(at + 4, end)
    return min(at + 5, end) if letters & 0xFFFFFFFFFF == _FALSE else end


@inner
def key_end(text: Bytes, at: int, end: int) -> tuple[int, int]:
    """Where a member's key ends, and where its value begins."""
    if at >= end or byte(text, at) != QUOTE:
        return end, end
    after = _string_end(text, at, end)
    colon = skip_spaces(text, after, end)
    return after, skip_spaces(text, colon + 1, end) if colon < end and byte(text, colon) == _COLON else end


@inner
def nested_end(text: Bytes, at: int, end: int) -> int:
    """An object or an array, with whatever is in it."""
    depth = in_object = 0  # `in_object` has a bit for each open bracket, the innermost last.
    while at < end:
        first = byte(text, at)
        opened = first in (OPEN, _OPEN_ARRAY)
        if opened:
            depth, in_object, at = depth + 1, 2 * in_object + int(first == OPEN), at + 1
        else:
            at = scalar_end(text, at, end)
        while depth:
            at = skip_spaces(text, at, end)
            if at == end or byte(text, at) != (OPEN if in_object & 1 else _OPEN_ARRAY) + _TO_CLOSER:
                break
            depth, in_object, at, opened = depth - 1, in_object // 2, at + 1, False
        if not depth:
            return at
        if at == end or depth > _MOST_DEPTH or not (opened or byte(text, at) == COMMA):
            break
        at = skip_spaces(text, at + int(not opened), end)
        if in_object & 1:
            _, at = key_end(text, at, end)
    return end


@inner(inline=True)
def is_nested(text: Bytes, at: int) -> bool:
    return byte(text, at) in (OPEN, _OPEN_ARRAY)


@inner
def number(text: Bytes, at: int, end: int) -> float:
    """The float nearest to a valid JSON number. NaN for one that is very large or small, or has over 18 digits."""
    is_negative, digits, places, in_fraction = byte(text, at) == _DASH, 0, 0, 0
    at += int(is_negative)
    while at < end and byte(text, at) | _SMALL != _SMALL_E:
        if byte(text, at) == _DOT:
            in_fraction = 1
        elif digits < 10**17:
            digits, places = 10 * digits + byte(text, at) - _ZERO, places + in_fraction
        elif byte(text, at) != _ZERO or not in_fraction:
            return math.nan
        at += 1
    if at < end:
        exponent = 0
        for i in range(at + 1 + int(byte(text, at + 1) < _ZERO), end):
            exponent = min(10 * exponent + byte(text, i) - _ZERO, 1_000_000)
        places += exponent if byte(text, at + 1) == _DASH else -exponent
    if is_negative and not digits:  # Whether it keeps its sign depends on how it is written.
        return math.nan
    return -_scaled(digits, places) if is_negative else _scaled(digits, places)


@inner(inline=True)
def _scaled(digits: int, places: int) -> float:
    """digits / 10 ** places, rounded only once, or NaN."""
    if abs(places) >= len(_TENS) or (digits > 2**53 and places < 0):
        return math.nan
    if digits <= 2**53:  # Both are exact as floats.
        return digits / _TENS[places] if places >= 0 else digits * _TENS[-places]
    # Long division, to more bits than a float has. The last bit says whether anything was left over.
    divisor = _FIVES[places]
    quotient, rest, power = digits // divisor, digits % divisor, -places
    while quotient < 2**54:
        quotient, rest, power = (quotient << 8) + (rest << 8) // divisor, (rest << 8) % divisor, power - 8
    return math.ldexp(float(quotient | int(rest > 0)), power)
