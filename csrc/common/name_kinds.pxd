# The kinds of vertex names, in label order. mpcmpi/formats/blocks.py has the same numbers.
cdef enum:
    NEGATIVE = 0
    INTEGER = 1
    LEFT = 2
    RIGHT = 3
    TEXT = 4
