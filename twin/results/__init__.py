"""What a run gives: its tables, its summary and its folder. docs/reference/outputs.md describes them."""
