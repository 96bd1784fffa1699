name: Checks

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

jobs:
  linux:
    name: Everything, on Linux
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0 # pip installs from this clone, and cannot from a shallow one
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: .ci/run

  other-systems:
    name: Tests on ${{ matrix.os }}
    strategy:
      fail-fast: false
      matrix:
        os: [windows-latest, macos-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.13"
      - run: python -m pip install --constraint requirements.txt --editable ".[book,cluster,test]"
      - run: python -m mcfusion figures --out build/figures
      - run: python -m pytest -n auto

  old-versions:
    name: make ${{ matrix.target }}
    strategy:
      fail-fast: false
      matrix:
        include:
          - { target: oldest, python: "3.11" }
          - { target: colab, python: "3.13" }
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - run: make ${{ matrix.target }}

  # In the repository's settings, the source of Pages must be "GitHub Actions".
  pages:
    name: Publish the book
    if: github.ref == 'refs/heads/main'
    needs: linux
    runs-on: ubuntu-latest
    timeout-minutes: 20
    concurrency: pages
    permissions:
      contents: read
      id-token: write
      pages: write
    environment:
      name: github-pages
      url: ${{ steps.publish.outputs.page_url }}
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: make html
      - uses: actions/upload-pages-artifact@v3
        with:
          path: html
      - id: publish
        uses: actions/deploy-pages@v4
