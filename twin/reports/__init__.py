"""The pages and figures that show a run, a study or a training. docs/guides/reports.md describes them."""
