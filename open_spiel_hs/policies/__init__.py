"""An engine's weights to and from OpenSpiel's policies; scoring them; policy files."""
