name: Nightly

on:
  schedule:
    - cron: "17 2 * * *"
  workflow_dispatch:

permissions:
  contents: read

jobs:
  nightly:
    runs-on: ubuntu-latest
    timeout-minutes: 90
    strategy:
      fail-fast: false
      matrix:
        shard: [1, 2, 3, 4]
    steps:
      - uses: actions/checkout@v7
      - id: python
        uses: actions/setup-python@v7
        with:
          python-version: "3.13"
      - run: echo "TWINBOOK_CACHE=$RUNNER_TEMP/twinbook" >> "$GITHUB_ENV"
      # A saved cache cannot be changed, so each run restores the newest and saves its own.
      - id: cache
        uses: actions/cache/restore@v5
        with:
          path: ${{ env.TWINBOOK_CACHE }}
          key: nightly-${{ runner.os }}-${{ runner.arch }}-${{ steps.python.outputs.python-version }}-${{ github.run_id }}-${{ github.run_attempt }}-${{ strategy.job-index }}
          restore-keys: nightly-${{ runner.os }}-${{ runner.arch }}-${{ steps.python.outputs.python-version }}-
      - run: make nightly TIME=60m SEED=${{ github.run_id }} SHARD=${{ matrix.shard }}/${{ strategy.job-total }}
      - if: always() && steps.cache.outputs.cache-primary-key
        uses: actions/cache/save@v5
        with:
          path: ${{ env.TWINBOOK_CACHE }}
          key: ${{ steps.cache.outputs.cache-primary-key }}
      - if: always()
        run: cat nightly/summary.md >> "$GITHUB_STEP_SUMMARY"
      - if: always()
        uses: actions/upload-artifact@v7
        with:
          name: twinbook-${{ matrix.shard }}
          path: nightly/

  lowest-versions:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v7
      - id: python
        uses: actions/setup-python@v7
        with:
          python-version: "3.11"
      - run: echo "TWINBOOK_CACHE=$RUNNER_TEMP/twinbook" >> "$GITHUB_ENV"
      - id: cache
        uses: actions/cache/restore@v5
        with:
          path: ${{ env.TWINBOOK_CACHE }}
          key: lowest-${{ runner.os }}-${{ runner.arch }}-${{ steps.python.outputs.python-version }}-${{ github.run_id }}-${{ github.run_attempt }}
          restore-keys: lowest-${{ runner.os }}-${{ runner.arch }}-${{ steps.python.outputs.python-version }}-
      - run: make lowest
      - if: always() && steps.cache.outputs.cache-primary-key
        uses: actions/cache/save@v5
        with:
          path: ${{ env.TWINBOOK_CACHE }}
          key: ${{ steps.cache.outputs.cache-primary-key }}
