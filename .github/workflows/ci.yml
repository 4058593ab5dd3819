name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  checks:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
        with:
          # One stage installs from this clone, which therefore cannot be shallow.
          fetch-depth: 0
      - uses: actions/setup-python@v5
        with:
          # The oldest Python supported: the dependencies' lower bounds have wheels for it.
          python-version: "3.11"
      - run: bash .ci/run
