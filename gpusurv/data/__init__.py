"""Reading files of counts, and their calendars.

pandas takes longer to import than most files take to read. So it is imported inside the functions
that need it, and an ordinary text file meets none of those.
"""
