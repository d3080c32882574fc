"""What a run gives: its tables, its summary and its folder. docs/outputs.md describes them."""
