# Builds every wheel and archive on Linux, tests each on its own system, and publishes on a tag.
# docs/install.md says what the owner must set up before anything is published.
name: Release

on:
  push:
    branches: [main]
    tags: ["v*"]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

defaults:
  run:
    shell: bash

env:
  GO_VERSION: "1.26"

jobs:
  build:
    runs-on: ubuntu-24.04
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - uses: actions/setup-go@v6
        with:
          go-version: ${{ env.GO_VERSION }}
          cache: false # what is published is built from nothing
      - uses: actions/setup-python@v6
        with:
          python-version: "3.12"
      - run: make dist
      - name: The tag names the version
        if: github.ref_type == 'tag'
        run: test -f "dist/pymalm-${GITHUB_REF_NAME#v}.tar.gz"
      - uses: actions/upload-artifact@v5
        with:
          name: dist
          path: dist
          if-no-files-found: error

  test:
    needs: build
    name: ${{ matrix.target }}, Python ${{ matrix.python }}
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        include:
          - { target: linux-x86_64, runner: ubuntu-24.04, python: "3.10" }
          - { target: linux-arm64, runner: ubuntu-24.04-arm, python: "3.13" }
          - { target: windows-x86_64, runner: windows-2025, python: "3.12" }
          - { target: macos-arm64, runner: macos-15, python: "3.13" }
          - { target: macos-x86_64, runner: macos-15-intel, python: "3.12" }
    env:
      TARGET: ${{ matrix.target }}
    steps:
      - name: Keep the files' line ends
        run: git config --global core.autocrlf false
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - uses: actions/setup-go@v6
        with:
          go-version: ${{ env.GO_VERSION }}
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
      - uses: actions/download-artifact@v6
        with:
          name: dist
          path: dist
      - run: python -m pip install "$(grep -o 'ziglang==[0-9.]*' pyproject.toml)"
      - name: The wheel
        run: python -m tools.trial "$TARGET" --python python
      - name: The archive for C
        if: ${{ !cancelled() }}
        run: python -m tools.trial "$TARGET" --c
      - name: The archive with CMake and the system's own compiler
        if: ${{ !cancelled() }}
        run: |
          cmake -E tar xf dist/malm-*-"$TARGET".*
          mv malm-*-"$TARGET" unpacked
          cmake -S examples/cpp -B build/example -DCMAKE_PREFIX_PATH="$GITHUB_WORKSPACE/unpacked"
          cmake --build build/example --config Release
          PATH=$PWD/unpacked/bin:$PWD/build/example:$PWD/build/example/Release:$PATH circles | grep CONVERGED
      - name: The Go tests
        if: ${{ !cancelled() }}
        run: python -m tools.trial "$TARGET" --go

  pypi:
    needs: test
    if: github.event_name == 'push' && github.ref_type == 'tag' && vars.PUBLISH == 'true'
    runs-on: ubuntu-24.04
    environment: pypi
    permissions:
      id-token: write
    steps:
      - uses: actions/download-artifact@v6
        with:
          name: dist
          path: dist
      - name: Leave out the archives for C
        run: rm dist/malm-*
      - uses: pypa/gh-action-pypi-publish@release/v1

  github:
    needs: pypi
    runs-on: ubuntu-24.04
    permissions:
      contents: write
    steps:
      - uses: actions/download-artifact@v6
        with:
          name: dist
          path: dist
      - run: gh release create "$GITHUB_REF_NAME" dist/* --repo "$GITHUB_REPOSITORY" --verify-tag --generate-notes
        env:
          GH_TOKEN: ${{ github.token }}
