"""What a table's columns are. Files and DataFrames share these rules; docs/layout.md lists them."""
