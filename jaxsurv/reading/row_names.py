"""Rows that have names, under a header with no cell for them, as R's `write.table` gives."""

from jaxsurv.reading import vocabulary as words
from jaxsurv.reading.layout import Preview, rows_after
from jaxsurv.reading.numbers import looks_numeric

_SHORTEST_RUN = 4  # of 1, 2, 3, ...: fewer could be times


def with_cell_for_row_names(preview: Preview, text: str, separator: str) -> Preview:
    """The preview of `text`, with an empty cell put before a header that certainly lacks one."""
    first = next((number for number, row in preview.items() if any(map(looks_numeric, row))), 0)
    header_row = max((number for number in preview if number < first), default=None)
    if header_row is None:
        return preview
    header = preview[header_row]
    body = rows_after(preview, header_row)
    one_cell_short = all(len(row) == len(header) + 1 for row in body)
    one_cell_short &= any(row[-1] for row in body)  # a trailing separator makes no cell
    if not one_cell_short or not all(header) or header[0].startswith("#"):
        return preview
    names = [row[0] for row in body]
    if len(set(names)) < len(names):
        return preview
    are_marked = _are_text(names) or _are_quoted(body, text, separator)
    if are_marked or _are_row_numbers(header, body, separator):
        return preview | {header_row: ["", *header]}
    return preview


def _are_text(names: list[str]) -> bool:
    """Words, the "1:" of data.table, or the "[1,]" of a matrix."""
    are_text = all(name[:1].isalpha() or name.endswith((":", ",]")) for name in names)
    return are_text and len(names) > 1


def _are_quoted(body: list[list[str]], text: str, separator: str) -> bool:
    """R quotes the names, and no number."""
    all_in_quotes = separator.join(f'"{cell}"' for cell in body[0])
    return all_in_quotes not in text and all(f'\n"{row[0]}"{separator}' in text for row in body)


def _are_row_numbers(header: list[str], body: list[list[str]], separator: str) -> bool:
    if not all(row[0].isascii() and row[0].isdecimal() and len(row[0]) < 10 for row in body):
        return False
    # 1,5 and 2,25 may be times with a decimal comma, and 1 200 and 2 450 times with a thousands
    # mark.
    could_be_one_number = all(
        row[1].isdecimal() and (separator == "," or len(row[1]) == 3) for row in body
    )
    numbers = [int(row[0]) for row in body]
    is_run = numbers[0] <= 1 and numbers == list(range(numbers[0], numbers[0] + len(numbers)))
    if could_be_one_number and separator in ", ":
        is_lone_column_with_commas = len(header) == 1 and separator == ","
        return is_run and len(numbers) >= 2 * _SHORTEST_RUN and not is_lone_column_with_commas
    return (is_run and len(numbers) >= _SHORTEST_RUN) or _status_fits_only_if_moved(header, body)


def _status_fits_only_if_moved(header: list[str], body: list[list[str]]) -> bool:
    def has_states(at: int) -> bool:
        return len({row[at] for row in body}) <= 2 < len(body)

    named = [
        at
        for at, name in enumerate(header)
        if words.USUAL_ROLE.get(words.name_key(name)) in ("event", "censored")
    ]
    return any(has_states(at + 1) and not has_states(at) for at in named)
