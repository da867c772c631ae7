"""Write a schedule or a matrix, and convert it."""

import csv

import openpyxl
import polars as pl

MATRIX = [["", "a", "b", "c"], ["a", 0, 1.5, 4], ["b", "", 0, 2], ["c", 0, "", ""]]


def write(name, rows):
    if name.endswith(".xlsx"):
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append([None if cell == "" else cell for cell in row])
        book.save(name)
    else:
        with open(name, "w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows(rows)
    return name


def converted(cli, shape, name, *flags):
    cli("convert", shape, name, *flags, "--out=n.parquet")
    return sorted(pl.read_parquet("n.parquet").rows())
