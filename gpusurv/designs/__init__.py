"""From a history to stored designs: the default, many streams, the file."""
