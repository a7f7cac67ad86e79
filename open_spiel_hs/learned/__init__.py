"""Learned schedules: Dynamic DCFR's agent, and its training."""
