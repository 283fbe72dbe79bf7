"""Works out a plain table from its first lines: separator, title, header, columns and decimal mark."""

import csv
import re
from collections import Counter
from typing import NamedTuple

from mpcmpi.streams.column_names import columns_by_name, paired_columns, roles_by_name
from mpcmpi.streams.headers import is_comment, suffix_of
from mpcmpi.streams.layout import ONE_INSERTS, OP_WORDS, SIGNED_ONES, ZERO_INSERTS, Layout, columns_of
from mpcmpi.streams.lines import Line, LineSource
from mpcmpi.streams.options import Notify, StreamOptions

_MAX_TITLE_LINES = 20
_LOOKED_AT = 20_000  # characters of a line
_SEPARATORS = {"native": " ", "snap": " ", "tsv": "\t", "csv": ";,\t|"}
_OP_CODES = {"seq": ONE_INSERTS, "graphzeppelin-text": ZERO_INSERTS}

_NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?|\d{4}[-/]\d\d[-/]\d\d.*")
_WORD = re.compile(r'"(?:[^"]|"")*"(?=[ \t]|$)|\d{4}-\d\d-\d\d \d+:\S+(?: [+-]\d\d:?\d\d| UTC)?|[^ \t]+')
_QUOTED = re.compile(r'"[^"]*"')
_OPENS_QUOTE = re.compile(r'(^|[,;\t|]) *"')
# Starts that show spaces to be the separator, whatever else the line holds.
_SPACED = re.compile(
    r"-?\d+ +-?\d+[ \t]|[+-] +\S+[ \t]+\S|[^\s,;]+ [^\s,;]+ (\{|-?\d+,\d+(\s|$))|\d+\t\d+ \d"
)


class Row(NamedTuple):
    line: int
    fields: list[str]

    @property
    def filled(self) -> int:
        return sum(map(bool, self.fields))

    @property
    def unsigned(self) -> list[str]:
        return self.fields[1:] if self.fields[0] in ("+", "-") else self.fields


def table_layout(
    lines: LineSource, sample: list[Line], format_name: str | None, options: StreamOptions, notify: Notify
) -> Layout:
    texts = _join_quoted([line for line in sample if not _is_remark(line)])
    separator = _separator(texts or sample, _SEPARATORS.get(format_name or "", "\t;,| "))
    rows = [row for row in (_split(line, separator) for line in texts) if row.filled]
    roles = options.roles or (["op", "u", "v"] if format_name in _OP_CODES else None)
    header, start = _find_header(rows, separator, roles)
    titles, rows = rows[: start - (header is not None)], rows[start:]
    layout = Layout({}, separator=separator, signs=True)
    if header is not None or titles:
        layout.first_line = (header or titles[-1]).line + 1
    if titles and not re.match(r"\W*sep=", texts[0].text):
        notify(
            f"{lines.name}:{titles[0].line}: skipped as a title: {' '.join(titles[0].fields).strip()[:60]!r}"
        )
    layout.width = len(header.fields if header else rows[0].fields if rows else [])
    layout.hash_names = header is not None or format_name in ("csv", "tsv")
    named_by = header or _commented_header(sample, rows, separator)
    if options.roles is None and named_by is not None:
        layout.columns = columns_by_name(named_by.fields, f"{lines.name}:{named_by.line}")
        layout.named = len(named_by.fields)
        if not _names_endpoints(named_by.fields):
            u, v = (named_by.fields[layout.columns[end]] for end in "uv")
            notify(f"{lines.name}:{named_by.line}: taken as a header, with the endpoints in {u!r} and {v!r}")
    elif roles is not None:
        layout.columns, layout.named = columns_of(roles), max(len(roles), layout.width if header else 0)
    else:
        _unnamed_columns(layout, lines, rows, options, notify)
    if header is not None and max(layout.columns["u"], layout.columns["v"]) < len(header.fields):
        layout.header_names = tuple(
            header.fields[layout.columns[end]].encode(errors="surrogateescape") for end in "uv"
        )
    layout.op_codes = _OP_CODES.get(format_name or "") or _op_codes(_column(rows, layout.columns.get("op")))
    layout.decimal_mark = _decimal_mark(layout, rows)
    return layout


def _is_remark(line: Line) -> bool:
    """A comment for certain; `#python,#java` may be a row."""
    return is_comment(line) and not re.match(r"[#%][^\s#\d][^ ]*[,;\t]", line.text)


def _join_quoted(lines: list[Line]) -> list[Line]:
    """Joins the lines that one quoted field spans."""
    joined: list[Line] = []
    is_open = False
    for number, text in lines:
        odd = text.count('"') % 2 == 1
        if is_open:
            joined[-1] = Line(joined[-1].number, f"{joined[-1].text} {text}"[:_LOOKED_AT])
        else:
            joined.append(Line(number, text[:_LOOKED_AT]))
        is_open = is_open != odd if is_open else odd and bool(_OPENS_QUOTE.search(text))
    return joined


def _split(line: Line, separator: str) -> Row:
    if separator == " " or (separator == "\t" and "\t" not in line.text and line.text[:1] in "+-0123456789"):
        fields = [word.strip('"') for word in _WORD.findall(line.text)]
        return Row(line.number, fields[: fields.index("#", 3)] if "#" in fields[3:] else fields)
    fields = next(csv.reader([line.text[:_LOOKED_AT]], delimiter=separator, skipinitialspace=True), [])
    return Row(line.number, [field.strip() for field in fields])


def _separator(lines: list[Line], candidates: str) -> str:
    for line in lines[:_MAX_TITLE_LINES]:
        for separator in candidates:
            fields = _split(line, separator).fields
            if len(fields) > 1 and {"u", "v"} <= roles_by_name(fields).keys() and _fits(lines, separator):
                return separator
    texts = [_QUOTED.sub("x", line.text) for line in lines if not is_comment(line)]
    if " " in candidates and 2 * sum(bool(_SPACED.match(text) or _is_aligned(text)) for text in texts) > len(
        texts
    ):
        return " "
    shares = {separator: sum(separator in text for text in texts) for separator in candidates.strip(" ")}
    best = max(shares, key=shares.__getitem__, default=" ")
    # Where every row also splits at spaces, a few commas are parts of names.
    spaced = " " in candidates and all(len(text.split()) > 1 for text in texts if best not in text)
    needed = len(texts) * (0.5 if best == "\t" or not spaced else 0.6)
    return best if shares.get(best) and shares[best] >= needed else candidates[-1 if " " in candidates else 0]


def _is_aligned(text: str) -> bool:
    return bool(re.match(r"\t*\d+\t\t+\d|\t+\d+\t+\d", text))


def _fits(lines: list[Line], separator: str) -> bool:
    """Whether the separator that splits a header also splits the rows, as that of a title may not."""
    last = [line.text for line in lines[-10:]]
    if separator == " ":
        return not any(mark in last[-1] for mark in "\t;,|")
    return 2 * sum(separator in text for text in last) >= len(last)


def _is_number(field: str) -> bool:
    return _NUMBER.fullmatch(field) is not None


def _names_endpoints(fields: list[str]) -> bool:
    return {"u", "v"} <= roles_by_name(fields).keys() or paired_columns(fields) is not None


def _find_header(rows: list[Row], separator: str, roles: list[str] | None) -> tuple[Row | None, int]:
    """The header, if there is one, and the index of the first row of data."""
    if not rows:
        return None, 0
    width = Counter(row.filled for row in reversed(rows)).most_common(1)[0][0]
    for index, row in enumerate(rows[:_MAX_TITLE_LINES]):
        if _is_named_header(row, rows[index + 1 :]):
            return row, index + 1
        if row.fields[0] in ("+", "-") or (row.filled == width and _is_number(row.fields[0])):
            break
    start = 0
    while start < min(_MAX_TITLE_LINES, len(rows) - 1) and _is_title(rows[start], rows[start + 1 :], width):
        start += 1
    if _differs_in_type(rows[start], rows[start + 1 :], separator, roles):
        return rows[start], start + 1
    return None, start


def _is_named_header(row: Row, rest: list[Row]) -> bool:
    """Vertices, too, can be called `u` and `v` or `node1` and `node2`."""
    if row.fields[0] in ("+", "-") or any(map(_is_number, row.fields)) or not _names_endpoints(row.fields):
        return False
    known = roles_by_name(row.fields)
    if rest and len(known) < 3 and all(len(other.fields) + 1 < len(row.fields) for other in rest):
        return False  # a title such as `Flights from Rome to Paris`
    later = {field for other in rest if other.fields != row.fields for field in other.fields}
    if "u" in known and "v" in known:
        ends = {row.fields[known["u"]], row.fields[known["v"]]}
        if ends in ({"u", "v"}, {"start", "end"}, {"head", "tail"}, {"left", "right"}):
            return not ends & later
        return not ends <= later or len(known) > 2
    stem = re.sub(r"[\W_]*(\d+|[aA])$", "", row.fields[(paired_columns(row.fields) or (0, 0))[0]])
    return bool(rest) and not any(field.startswith(stem) for field in later)


def _is_title(row: Row, rest: list[Row], width: int) -> bool:
    if _is_number(row.fields[0]) or row.fields[0] in ("+", "-") or row.filled == width:
        return False
    if row.filled == 1:
        return True
    data = rest[-max(1, len(rest) // 2) :]
    return all(_is_number(other.unsigned[0]) for other in data if other.unsigned)


def _differs_in_type(row: Row, rest: list[Row], separator: str, roles: list[str] | None) -> bool:
    """Whether a row of words stands over columns of numbers."""
    if row.fields[0] in ("+", "-") or any(map(_is_number, row.fields)):
        return False
    for role in ("weight", "time"):
        if roles and role in roles and roles_by_name(row.fields).get(role) == roles.index(role):
            return True
    if len(rest) < (2 if separator == " " else 1):
        return False
    return any(
        name and all(index < len(other.fields) and _is_number(other.fields[index]) for other in rest[:100])
        for index, name in enumerate(row.fields)
    )


def _commented_header(sample: list[Line], rows: list[Row], separator: str) -> Row | None:
    """A last comment such as `# source target weight`, as SNAP and numpy.savetxt write it."""
    above = [line for line in sample if rows and line.number < rows[0].line and is_comment(line)]
    if not above:
        return None
    header = _split(Line(above[-1].number, above[-1].text.lstrip("#% \t")), separator)
    fits = len(header.fields) == len(rows[0].fields) == len(rows[0].unsigned)
    return header if fits and {"u", "v"} <= roles_by_name(header.fields).keys() else None


def _unnamed_columns(
    layout: Layout, lines: LineSource, rows: list[Row], options: StreamOptions, notify: Notify
) -> None:
    layout.columns, layout.named = columns_of(["u", "v"]), 2
    layout.advice = "say which column holds it, such as --columns u,v,time or --columns u,v,weight,time"
    if _looks_like_ops(rows):
        raise lines.error(
            rows[0].line,
            "the rows look like `op u v`. Use --format graphzeppelin-text if 0 inserts, --format seq if 1 "
            "inserts, --columns op,u,v for signs or words, or --columns u,v,weight if column 1 is a vertex",
        )
    if options.needs_weights and all(len(row.unsigned) <= 3 or row.fields[0] in "+-" for row in rows[:1]):
        layout.columns["weight"], layout.named, layout.sole_weight = 2, 3, True
    if not rows or rows[0].fields[0] in ("+", "-"):
        return
    if layout.separator != " " and suffix_of(lines.name) in (".csv", ".tsv"):
        if not any(map(_is_number, rows[0].fields)):
            notify(f"{lines.name}:{rows[0].line}: no header was recognised, so this row is read as an edge")
    elif rows[0].fields[1:2] == [str(len(rows) - 1)] and len(rows[0].fields) == 2 and len(rows) > 3:
        notify(
            f"{lines.name}:{rows[0].line}: read as an edge; if it counts vertices and edges, put # before it"
        )


def _looks_like_ops(rows: list[Row]) -> bool:
    """Whether column 1 may hold op codes. The edges of vertices 0 and 1, in order, have the same shape."""
    if rows and len(rows[0].fields) == 2:
        rows = rows[1:]  # perhaps a header of counts
    if not rows or any(row.filled < 3 or row.fields[0] in ("+", "-") for row in rows):
        return False
    firsts = [row.fields[0].lower() for row in rows]
    if not set(firsts) <= {"0", "1", "-1", "+1"}:
        words = all(first.encode(errors="replace") in OP_WORDS for first in firsts)
        return words and (min(map(len, firsts)) > 1 or all(row.fields[1].isdigit() for row in rows))
    pairs = [(first, row.fields[1]) for first, row in zip(firsts, rows, strict=True)]
    if len(rows) > 1 and (len(set(pairs)) < len(pairs) or any(u == v for u, v in pairs)):
        return True
    edges = {(first, frozenset(row.fields[1:3])) for first, row in zip(firsts, rows, strict=True)}
    if len({edge for _, edge in edges}) < len(edges) and len({row.fields[2] for row in rows}) > 1:
        return True  # one edge under both codes
    return "+1" in firsts or (len(rows) > 5 and firsts != sorted(firsts))


def _column(rows: list[Row], index: int | None) -> list[str]:
    return [] if index is None else [row.fields[index] for row in rows if index < len(row.fields)]


def _op_codes(values: list[str]) -> dict[bytes, int]:
    """A bare 1 has a meaning only as the opposite of -1."""
    return SIGNED_ONES if "-1" in values and "0" not in values else OP_WORDS


def _decimal_mark(layout: Layout, rows: list[Row]) -> str:
    """The mark of the first number that shows it; `1,234` and `1.234` do not."""
    for role in ("weight", "time", "u", "v"):
        for value in _column([Row(row.line, row.unsigned) for row in rows], layout.columns.get(role)):
            match = re.fullmatch(r"[+-]?\d*([.,])\d+([eE][+-]?\d+)?", value)
            if match and not re.fullmatch(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", value):
                return match[1]
    return "," if layout.separator == ";" else "."
