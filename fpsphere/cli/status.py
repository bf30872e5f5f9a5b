"""The exit statuses."""

DONE, FAILED, BAD_INPUT, MISSED_TOLERANCE = 0, 1, 2, 3
