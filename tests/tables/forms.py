"""The ways in which people, Windows and spreadsheets save a table's rows."""

import csv
import io

import openpyxl

from support import write


def delimited(rows, delimiter=",", ending="\n", **style):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator=ending, **style).writerows(rows)
    return text.getvalue()


def workbook(rows, margin=0, below=()):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for row in [["Title"], [], *([*[None] * margin, *row] for row in rows), *below]:
        book.active.append(row)
    book.create_sheet("Notes")
    book.save(content)
    return content.getvalue()


def changed(rows, kind, change):
    return [[change(cell) if isinstance(cell, kind) else cell for cell in row] for row in rows]


FORMS = {
    "bom": lambda rows: delimited(rows).encode("utf-8-sig"),
    "utf-16": lambda rows: delimited(rows, "\t").encode("utf-16"),
    "utf-16 unmarked": lambda rows: delimited(rows).encode("utf-16-le"),
    "cp1252": lambda rows: ("Rivière à 10 °C\n" + delimited(rows)).encode("cp1252"),
    "crlf": lambda rows: delimited(rows, ending="\r\n"),
    "cr": lambda rows: delimited(rows, ending="\r"),
    "quoted": lambda rows: delimited(rows, quoting=csv.QUOTE_ALL),
    "decimal commas": lambda rows: delimited(changed(rows, float, lambda x: str(x).replace(".", ",")), ";"),
    "thousands": lambda rows: delimited(changed(rows, float, lambda x: f"{x:,}")),
    "continental": lambda rows: delimited(
        changed(rows, float, lambda x: f"{x:,}".translate(str.maketrans(",.", ".,"))), ";"
    ),
    "spaced thousands": lambda rows: delimited(changed(rows, float, lambda x: f"{x:,}".replace(",", "\u00a0")), "\t"),
    "workbook": workbook,
    "workbook from column C": lambda rows: workbook(rows, 2, [[], ["Source: our own survey"]]),
    "workbook of text": lambda rows: workbook(changed(rows, float, lambda x: str(x).replace(".", ","))),
    "sheet saved as CSV": lambda rows: delimited([["", *row, ""] for row in [*rows, [""] * len(rows[0])]]),
    "descriptions": lambda rows: delimited([[f"what we {name[::-1]}ed, in all" for name in rows[0]], *rows]),
    "lined up": lambda rows: "".join("".join(f"{cell!s:14}" for cell in row) + "\n" for row in rows),
    "columns reversed": lambda rows: delimited([row[::-1] for row in rows]),
    "remarks": lambda rows: delimited(
        [[*row, "" if n > 1 else ("remarks", "wet; cold")[n]] for n, row in enumerate(rows)]
    ),
    "title and comments": lambda rows: 'Survey, "spring" 2020\n\n# made by, hand\n,,\n' + delimited(rows),
    "padded title": lambda rows: delimited([["Survey"] + [""] * (len(rows[0]) - 1), [""] * len(rows[0]), *rows]),
    "footer": lambda rows: delimited(rows) + '\nNotes:\n"Provisional, as of 2024"\n',
    "total": lambda rows: delimited([*rows, ["Total", *[1] * (len(rows[0]) - 1)]]),
    "spaces and case": lambda rows: delimited([[f" {name.upper()} " for name in rows[0]], *rows[1:]]).replace(
        ",", " , "
    ),
    "trailing delimiters": lambda rows: delimited([[*row, "", ""] for row in rows]),
    "row names": lambda rows: delimited([[n or "", *row] for n, row in enumerate(rows)]),
    "sep line": lambda rows: "sep=;\n" + delimited(rows, ";"),
    "blank lines": lambda rows: delimited(rows, ending="\n\n"),
}


def saved(rows, form=None):
    content = FORMS[form]([list(row) for row in rows]) if form else delimited(rows)
    content = content if isinstance(content, bytes) else content.encode()
    return write(content, "t.xlsx" if content.startswith(b"PK") else "t.csv")
