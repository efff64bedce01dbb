# The tools come from `scripts/setup --test`, so they are the versions that CI runs.
repos:
  - repo: local
    hooks:
      - id: lint
        name: ruff, import-linter and mypy
        entry: scripts/lint
        language: script
        pass_filenames: false
        files: \.(py|toml|cfg)$|^\.importlinter$
