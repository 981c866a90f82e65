"""Studies: the config, the runner, stored results and the report."""
