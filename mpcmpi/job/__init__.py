"""One run of the command line: a stream, through the problems, to the outputs."""
