"""The comments that open a text file, where its header may be."""

import itertools
import re

from tvpbayes.data.files.cells import fields_of

# Not #N/A, #DIV/0! or a label such as #1.
COMMENT = re.compile(r"\s*(?:#++(?!N/?A\b|[A-Z/0]+[!?]|\d)|%+|//+|!|[;*]+(?= +\w[^;]*$))")
# Names in a comment need not be parted as the values are.
_BETWEEN_NAMES = (r"\s*[,;\t]\s*", r"\s\s+", r"\s+")
_NEAR = 20


def comment_cells(comment: str) -> list[str]:
    """One cell, whatever separators and quotation marks it holds; none for a ruled line."""
    text = COMMENT.sub("", comment, count=1).strip()
    return [f"# {text}"] if re.search(r"\w", text) else []


def read_comments(
    comments: dict[int, str], below: list[str], separator: str, header: int | None
) -> dict[int, list[str]]:
    """Each comment's cells, by its line. One that is left out is a line like any other."""
    near = [line for line in comments if line == header] if header else list(comments)[-_NEAR:]
    cells = {line: comment_cells(comments[line]) if line in near else [] for line in comments}
    if not near:
        return cells
    first = fields_of(below[0].rstrip(f"{separator}\r\n"), separator)
    numbers = any(re.match(r'[\s"]*[-+.]?\d', field) for field in first)
    naming = header or (numbers and header is None)
    if naming:
        # The names are in the last paragraph, with perhaps their units under them.
        upward = itertools.dropwhile(lambda line: not cells[line], reversed(near))
        for line in list(itertools.takewhile(cells.get, upward))[:3]:
            names = _names(comments[line], below[:_NEAR], separator, bool(header))
            cells[line] = names or cells[line]
    width = max(len(fields_of(line, separator)) for line in below)
    if separator != " ":
        for line in near:
            fields = fields_of(comments[line].rstrip(f"{separator}\r\n"), separator)
            # A name may itself start with a mark, as "% change" and "# of firms" do.
            plain = re.match(r'\s*#+ +(?!of )([^\W\d][^"]*)$', comments[line])
            if len(fields) < len(first) or (len(fields) > width and (plain or fields[0] == "#")):
                continue
            if plain and naming:
                cells[line] = fields_of(plain[1], separator)
            elif not (plain and header is False):
                del cells[line]
    return cells


def _names(comment: str, below: list[str], separator: str, stated: bool) -> list[str] | None:
    """The names in a comment, if it has one for each column."""
    text = COMMENT.sub("", comment, count=1).strip()
    rows = [fields_of(line, separator) for line in below]
    # A first name that stands over a later column would move all the others.
    second = len(below[0]) - len(below[0].split(maxsplit=1)[-1])
    if not stated and (not re.match(r"\W*[^\W\d]", text) or comment.index(text) >= max(second, 5)):
        return None
    ways = [[name.strip('"') for name in re.split(between, text)] for between in _BETWEEN_NAMES]
    # Over a column that counts the rows, the mark may be a name itself.
    if [row[:1] for row in rows[:2]] in ([["0"], ["1"]], [["1"], ["2"]]):
        ways.append(comment.split())
    ways = [names for names in ways if stated or max(x.count(" ") for x in names) < 2]  # not prose
    return next((names for names in ways if len(names) == max(map(len, rows))), None)
