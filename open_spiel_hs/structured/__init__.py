"""Games that are too large to walk, laid out for the tabular engine from their structure."""
