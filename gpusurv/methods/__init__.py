"""The ways from a history to alarms, one a folder. base.py says what each must offer."""
