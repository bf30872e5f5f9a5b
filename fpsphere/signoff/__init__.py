"""The sign-off of a cell: verdicts, margins and the datasheet. Begin with `report.py`."""
