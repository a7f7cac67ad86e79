"""A read-only web page that shows a solution: its server, and what that answers."""
