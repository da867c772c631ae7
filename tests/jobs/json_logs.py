"""Read the log that a command prints as JSON."""

import json

AS_JSON = "--log-format=json"


def json_lines(said):
    return [json.loads(line) for line in said.splitlines()]


def error_in(said):
    (error,) = (line for line in json_lines(said) if line.get("level") == "error")
    return error
