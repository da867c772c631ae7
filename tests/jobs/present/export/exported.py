"""Read back the workbooks and CSV files of an export."""

import csv

import openpyxl


def sheets(path):
    return {sheet.title: list(sheet.values) for sheet in openpyxl.load_workbook(path)}


def column(rows, name):
    return [row[rows[0].index(name)] for row in rows[1:]]


def csv_rows(path):
    with open(path, encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))
