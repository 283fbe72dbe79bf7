# Parsers of one field of text: a vertex id or a weight. Those given a size read no further.

from cpython.conversion cimport PyOS_string_to_double
from libc.math cimport fabs, isfinite
from libc.stdint cimport UINT64_MAX, int64_t, uint8_t, uint64_t
from libc.string cimport memcpy
from name_kinds cimport INTEGER, NEGATIVE, TEXT


cdef extern from *:
    int __builtin_ctzll(uint64_t) noexcept

# What else a field can be, after the kinds of names.
cdef enum:
    WHOLE_FLOAT = 5  # such as 12.0
    ROUNDED = 6  # such as 1.23457E+11
    NUMBER = 7
    DATE = 8
    AMBIGUOUS = 9  # such as 1,234, where a comma may group thousands
    MALFORMED = 10
    INEXACT = 11  # an integer that a double would round

cdef enum:
    MAX_NUMBER_BYTES = 400  # room for any double written without an exponent

cdef struct Decimal:
    const uint8_t* digits
    Py_ssize_t before  # digits before the decimal mark
    Py_ssize_t after
    Py_ssize_t exponent
    uint8_t exponent_letter
    bint negative


cdef inline bint is_digit(uint8_t byte) noexcept:
    return <uint8_t>(byte - c'0') < 10


cdef inline uint64_t each_byte(uint8_t byte) noexcept:
    return 0x0101010101010101ULL * byte


cdef inline const uint8_t* find_either(const uint8_t* at, const uint8_t* end, uint8_t one, uint8_t other) noexcept:
    """The first of two bytes, of which one comes before `end`."""
    cdef uint64_t word, first, second, found
    while at + 8 <= end:
        memcpy(&word, at, 8)
        first, second = word ^ each_byte(one), word ^ each_byte(other)
        # The top bit of the first byte that is zero in either word, and perhaps of later bytes.
        found = ((first - each_byte(1)) & ~first | (second - each_byte(1)) & ~second) & each_byte(0x80)
        if found:
            return at + (__builtin_ctzll(found) >> 3)
        at += 8
    while at[0] != one and at[0] != other:
        at += 1
    return at


cdef inline Py_ssize_t skip_digits(const uint8_t* text, Py_ssize_t at, Py_ssize_t size) noexcept:
    while at < size and is_digit(text[at]):
        at += 1
    return at


cdef inline Py_ssize_t parse_plain_integer(const uint8_t* text, uint64_t* value) noexcept:
    """The length of a leading integer of up to 15 digits with no leading zero, else 0. Reads 16 bytes."""
    cdef uint64_t low = 0, scale = 1
    cdef int count = eight_digits(text, value), more = 0
    if count == 8:
        more = eight_digits(text + 8, &low)
        for _ in range(more):
            scale *= 10
        value[0] = value[0] * scale + low
    return 0 if more == 8 or (count > 1 and text[0] == c'0') else count + more


cdef inline int eight_digits(const uint8_t* text, uint64_t* value) noexcept:
    """How many of the next 8 bytes are leading digits, and their value, with no branch on the length."""
    cdef uint64_t word, others
    cdef int count
    memcpy(&word, text, 8)
    word ^= 0x3030303030303030ULL
    # The top bit of each byte that is now above 9, and so was no digit.
    others = (word | (word + 0x7676767676767676ULL)) & 0x8080808080808080ULL
    count = __builtin_ctzll(others) >> 3 if others else 8
    word = word << (64 - 8 * count) if count else 0
    # Joins the digits in pairs, then in fours, then all eight.
    word = (word * 10 + (word >> 8)) & 0x00FF00FF00FF00FFULL
    word = (word * 100 + (word >> 16)) & 0x0000FFFF0000FFFFULL
    value[0] = (word * 10000 + (word >> 32)) & 0xFFFFFFFFULL
    return count


cdef inline int digit_of(const Decimal* number, Py_ssize_t index) noexcept:
    if index < 0 or index >= number.before + number.after:
        return 0
    return number.digits[index + (index >= number.before)] - c'0'


cdef inline int scan_decimal(const uint8_t* text, Py_ssize_t size, uint8_t mark, Decimal* number) noexcept:
    """Finds the parts of a number. `mark` is the file's decimal mark; the other serves where it is clear."""
    cdef Py_ssize_t at = 0, end
    cdef uint8_t seen = mark
    cdef bint shrinks = False
    if size == 0 or size > MAX_NUMBER_BYTES:
        return MALFORMED
    number.negative = text[0] == c'-'
    if number.negative or text[0] == c'+':
        at = 1
    number.digits = text + at
    end = skip_digits(text, at, size)
    number.before, number.after, number.exponent, number.exponent_letter = end - at, 0, 0, 0
    if end < size and (text[end] == c'.' or text[end] == c','):
        seen, at = text[end], end + 1
        end = skip_digits(text, at, size)
        number.after = end - at
    if number.before + number.after == 0:
        return MALFORMED
    if end == size:
        if seen != mark and number.after == 3 and 1 <= number.before <= 3 and number.digits[0] != c'0':
            return AMBIGUOUS
        return NUMBER
    if (text[end] | 32) != c'e':
        return MALFORMED
    number.exponent_letter, at = text[end], end + 1
    if at < size and (text[at] == c'-' or text[at] == c'+'):
        shrinks = text[at] == c'-'
        at += 1
    if not 1 <= size - at <= 4 or skip_digits(text, at, size) != size:
        return MALFORMED
    number.exponent = fixed_digits(text, at, size - at, size) * (-1 if shrinks else 1)
    return NUMBER


cdef inline int fixed_digits(const uint8_t* text, Py_ssize_t at, Py_ssize_t count, Py_ssize_t size) noexcept:
    """The value of `count` digits, or -1."""
    cdef int value = 0
    cdef Py_ssize_t index
    if at + count > size:
        return -1
    for index in range(at, at + count):
        if not is_digit(text[index]):
            return -1
        value = value * 10 + text[index] - c'0'
    return value


cdef inline int parse_id(const uint8_t* text, Py_ssize_t size, bint comma, uint64_t* value) noexcept:
    """The kind of a name. An integer counts as one only in the spelling that it is written back in."""
    cdef bint negative = size > 1 and text[0] == c'-'
    cdef Py_ssize_t first = negative, at = negative
    cdef uint64_t total = 0, digit
    while at < size and is_digit(text[at]):
        digit = text[at] - c'0'
        if at >= 19 and total > (UINT64_MAX - digit) // 10:
            return TEXT
        total = total * 10 + digit
        at += 1
    if at == first or (text[first] == c'0' and at > first + 1):
        return TEXT
    if at < size:
        if negative or not (text[at] == c'.' or (comma and text[at] == c',') or (text[at] | 32) == c'e'):
            return TEXT
        return parse_float_id(text, size, text[at], value)
    if negative:
        value[0] = 0 - total
        return NEGATIVE if 0 < total <= (<uint64_t>1) << 63 else TEXT
    value[0] = total
    return INTEGER


cdef inline int parse_float_id(const uint8_t* text, Py_ssize_t size, uint8_t mark, uint64_t* value) noexcept:
    """Ids that went through floating point: 12.0, NumPy's 1.200000e+01 and R's 1e+05."""
    cdef Decimal number
    cdef Py_ssize_t index, point
    if scan_decimal(text, size, mark, &number) != NUMBER:
        return TEXT
    point = number.before + number.exponent
    if number.exponent_letter:
        if number.before != 1 or size < 5 or text[size - 3] != c'+':
            return TEXT
        if point > 15 or (number.after + 1 < point and (number.after or number.exponent_letter == c'E')):
            return ROUNDED
    elif number.after == 0 or point > 19:
        return TEXT
    for index in range(point, number.before + number.after):
        if digit_of(&number, index):
            return TEXT
    value[0] = 0
    for index in range(point):
        value[0] = value[0] * 10 + digit_of(&number, index)
    return WHOLE_FLOAT


cdef inline int parse_weight(const uint8_t* text, Py_ssize_t size, uint8_t mark, double* value) except -1:
    """A finite number, correctly rounded. INEXACT, too, sets the value."""
    cdef Decimal number
    cdef char[MAX_NUMBER_BYTES + 1] copy
    cdef Py_ssize_t index
    cdef int64_t mantissa = 0, scale = 1
    cdef int kind = scan_decimal(text, size, mark, &number)
    if kind != NUMBER:
        return kind
    if number.before + number.after <= 15 and number.exponent == 0:
        # Both integers are exact as doubles, so their quotient is correctly rounded.
        for index in range(number.before + number.after):
            mantissa = mantissa * 10 + digit_of(&number, index)
        for _ in range(number.after):
            scale *= 10
        value[0] = <double>(-mantissa if number.negative else mantissa) / scale
        return NUMBER
    for index in range(size):
        copy[index] = c'.' if text[index] == c',' else text[index]
    copy[size] = 0
    value[0] = PyOS_string_to_double(copy, NULL, NULL) + 0.0  # the sum turns -0 into 0
    if not isfinite(value[0]):
        return MALFORMED
    return INEXACT if number.before > 15 and is_rounded_integer(&number, fabs(value[0])) else NUMBER


cdef inline bint is_rounded_integer(const Decimal* number, double size) except -1:
    """An exponent or a fraction shows a measured number, which nobody expects to be kept to its last digit."""
    cdef Py_ssize_t index
    cdef uint64_t whole = 0
    if number.exponent_letter:
        return False
    for index in range(number.before, number.before + number.after):
        if digit_of(number, index):
            return False
    if number.before > 19:
        return int((<const char*>number.digits)[:number.before]) != int(<object>size)
    for index in range(number.before):
        whole = whole * 10 + digit_of(number, index)
    return whole != <uint64_t>size


cdef inline bint is_ascii_name(const uint8_t* text, Py_ssize_t size) noexcept:
    """No byte has its top bit set, and none is NUL, which gains that bit when 1 is taken from it."""
    cdef uint64_t bits = 0, word
    cdef Py_ssize_t at = 0
    if size < 8:
        for at in range(size):
            bits |= text[at] | <uint8_t>(text[at] - 1)
        return bits < 0x80
    while at < size:
        memcpy(&word, text + min(at, size - 8), 8)
        bits |= word | (word - each_byte(1))
        at += 8
    return not bits & each_byte(0x80)


cdef inline bint is_utf8_name(const uint8_t* text, Py_ssize_t size) noexcept:
    """Strict UTF-8 with no NUL byte."""
    cdef Py_ssize_t at = 0, more, index
    cdef uint8_t lead
    while at < size:
        lead = text[at]
        at += 1
        if 0 < lead < 0x80:
            continue
        more = 1 if lead < 0xE0 else 2 if lead < 0xF0 else 3
        if lead < 0xC2 or lead > 0xF4 or at + more > size:
            return False
        if (lead == 0xE0 and text[at] < 0xA0) or (lead == 0xED and text[at] > 0x9F):
            return False
        if (lead == 0xF0 and text[at] < 0x90) or (lead == 0xF4 and text[at] > 0x8F):
            return False
        for index in range(at, at + more):
            if text[index] & 0xC0 != 0x80:
                return False
        at += more
    return True
