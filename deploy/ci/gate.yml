# For GitHub Actions: copy this to .github/workflows/, and gate.toml to the root of your repository.
name: Calibration gate
on: [push, pull_request]
permissions:
  contents: read

jobs:
  gate:
    runs-on: ubuntu-latest
    timeout-minutes: 15
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - name: Install
        env:
          # A variable of your repository, such as git+https://HOST/dynotune.git@COMMIT
          DYNOTUNE_SOURCE: ${{ vars.DYNOTUNE_SOURCE }}
        run: python -m pip install "$DYNOTUNE_SOURCE"
      - name: Study
        # Never cache the folder: a trial that is there already is not run again, whatever the code.
        run: dynotune study gate.toml --out runs/gate >> "$GITHUB_STEP_SUMMARY"
      - uses: actions/upload-artifact@v4
        if: always()
        with:
          name: gate
          path: runs/gate
