# The tests and the wheels on real machines. `.ci/run` has the linters, and `tests/cross` the emulated platforms.
name: Platforms

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

jobs:
  tests:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-24.04, ubuntu-24.04-arm, macos-15, windows-2025]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    env:
      NEARBOX_TEST_EXCHANGE: ${{ github.workspace }}/target/exchange
    steps:
      - uses: actions/checkout@v5
      - run: rustup update stable --no-self-update
      - run: cargo test --workspace --no-fail-fast
      - run: cargo run --release --example image_search
      - uses: actions/upload-artifact@v4
        with:
          name: store-${{ matrix.os }}
          path: target/exchange

  exchange:
    name: Stores from every platform give the same answers
    needs: tests
    runs-on: ubuntu-24.04
    timeout-minutes: 30
    env:
      NEARBOX_TEST_EXCHANGE: ${{ github.workspace }}/target/exchange
    steps:
      - uses: actions/checkout@v5
      - uses: actions/download-artifact@v5
        with:
          pattern: store-*
          path: target/exchange
          merge-multiple: true
      - run: rustup update stable --no-self-update
      - run: cargo test -p nearbox-tests --test durability exchange -- --show-output

  wheels:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-24.04, ubuntu-24.04-arm, macos-15, windows-2025]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - uses: PyO3/maturin-action@v1
        with:
          args: --release --locked --manifest-path python/Cargo.toml --out dist
          manylinux: "2_28"
      - run: python -m pip install dist/*.whl --requirement python/requirements-check.txt
      # The tests build a Rust program of their own, and the wheel's container has left its folder to another user.
      - run: pytest python/tests
        env:
          CARGO_TARGET_DIR: ${{ runner.temp }}/peer
      - uses: actions/upload-artifact@v4
        with:
          name: wheel-${{ matrix.os }}
          path: dist/*.whl
