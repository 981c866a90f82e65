"""The DataFrames of pandas, Arrow and Polars, behind one interface."""
