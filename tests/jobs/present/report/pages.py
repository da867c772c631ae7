"""Inputs for a report, and ways to read its page in a browser."""

BOTH = "--rule=shapley", "--rule=local"

FIRMS = [
    f"{place} {trade} {form}"
    for place in ("Nordrhein-Westfälische", "Guangdong Wanmao", "Mediterranean", "Åland", "WMW")
    for trade in ("Präzisionswerkzeuge", "Semiconductor Materials", "Wire & Cable", "Chemicals")
    for form in ("GmbH & Co. KG", "International Holdings Limited")
]


def cells(page, section):
    script = "rows => rows.map((row) => [...row.cells].map((cell) => cell.textContent))"
    return page.locator(f"#{section} tbody tr").evaluate_all(script)


def column(page, section, index):
    return [row[index] for row in cells(page, section)]


def number(text):
    return float(text.replace(",", ""))
