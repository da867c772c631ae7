# The checks of `make lint`, with the pinned tools that it installs in .venv.
# Stored output of old releases must stay as it is, to the byte.
exclude: ^tests/fixtures/
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: .venv/bin/ruff check --fix
        language: system
        types: [python]
      - id: ruff-format
        name: ruff format
        entry: .venv/bin/ruff format
        language: system
        types: [python]
      - id: import-linter
        name: the layers
        entry: .venv/bin/lint-imports --no-cache
        language: system
        files: ^(liability_core/|jobs/|pyproject\.toml)
        pass_filenames: false
      - id: mypy
        name: mypy
        entry: .venv/bin/mypy
        language: system
        files: ^(liability_core/|jobs/|pyproject\.toml)
        pass_filenames: false
