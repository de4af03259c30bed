"""One module a procedure: functions from estimates to plain results."""
