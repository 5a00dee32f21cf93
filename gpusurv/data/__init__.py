"""Reading files of counts, and their calendars."""
