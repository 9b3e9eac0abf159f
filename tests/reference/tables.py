"""A table as a list of rows, which are searched one by one for those of a fish."""

import csv
import statistics
from pathlib import Path


class Table:
    def __init__(self, data, options=None):
        text = (Path(data.file.place.file).parent / data.file.text).read_text(encoding="utf-8")
        self.rows = list(csv.DictReader(text.splitlines()))
        self.options = (options or {}) | {line.name.text: line.value for line in data.lines}
        self.keys = [node.value for node in self.options["by"].children] if "by" in self.options else []

    def of(self, key):
        """The rows whose keys have the values that `key` gives by name."""
        return [row for row in self.rows if all(cell(row[name]) == key(name) for name in self.keys)]

    def value(self, column, key, drawn_year):
        rows = self.of(key)
        if "year" not in rows[0]:
            (row,) = rows
            return cell(row[column])
        by_year = {int(row["year"]): cell(row[column]) for row in rows}
        if key("year") in by_year or "gaps" not in self.options:
            return by_year[key("year")]
        return by_year[drawn_year(key("year"))] if drawn_year else statistics.mean(by_year.values())


def cell(text):
    if text in ("TRUE", "FALSE"):
        return float(text == "TRUE")
    return text if not text or text[0].isalpha() else float(text)
