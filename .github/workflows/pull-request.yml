name: Pull request

on:
  pull_request:
  push:
    branches: [main]

permissions:
  contents: read

jobs:
  check:
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest]
        python: ["3.11", "3.13"]
        command: [bash .ci/run]
        # .ci/run needs apt, and public engines that have no wheels for Python 3.14.
        include:
          - { os: ubuntu-latest, python: "3.14", command: make test }
          - { os: macos-latest, python: "3.13", command: make test }
    steps:
      - uses: actions/checkout@v7
      - id: python
        uses: actions/setup-python@v7
        with:
          python-version: ${{ matrix.python }}
      - run: echo "TWINBOOK_CACHE=$RUNNER_TEMP/twinbook" >> "$GITHUB_ENV"
      # A saved cache cannot be changed, so each run restores the newest and saves its own.
      - id: cache
        uses: actions/cache/restore@v5
        with:
          path: ${{ env.TWINBOOK_CACHE }}
          key: check-${{ runner.os }}-${{ runner.arch }}-${{ steps.python.outputs.python-version }}-${{ github.run_id }}-${{ github.run_attempt }}
          restore-keys: check-${{ runner.os }}-${{ runner.arch }}-${{ steps.python.outputs.python-version }}-
      - run: ${{ matrix.command }}
      - if: always() && steps.cache.outputs.cache-primary-key
        uses: actions/cache/save@v5
        with:
          path: ${{ env.TWINBOOK_CACHE }}
          key: ${{ steps.cache.outputs.cache-primary-key }}
