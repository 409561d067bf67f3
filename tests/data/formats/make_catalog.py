"""Write formats.sas7bcat.gz, with the format ARMF: 1 = Placebo, 2 = Drug.

Neither haven nor pyreadstat offers ReadStat's writer of catalogs, so it is called through ctypes.
"""

import ctypes
import gzip
from ctypes import c_char_p, c_double, c_size_t, c_ssize_t, c_void_p

DOUBLE = 5  # READSTAT_TYPE_DOUBLE

if __name__ == "__main__":
    from pyreadstat import _readstat_writer

    library = ctypes.CDLL(_readstat_writer.__file__)
    library.readstat_writer_init.restype = c_void_p
    library.readstat_add_label_set.restype = c_void_p
    with gzip.open("formats.sas7bcat.gz", "wb") as file:

        @ctypes.CFUNCTYPE(c_ssize_t, c_void_p, c_size_t, c_void_p)
        def write(data, size, context):
            return file.write(ctypes.string_at(data, size))

        writer = c_void_p(library.readstat_writer_init())
        library.readstat_set_data_writer(writer, write)
        library.readstat_writer_set_file_format_is_64bit(writer, 0)
        labels = c_void_p(library.readstat_add_label_set(writer, DOUBLE, b"ARMF"))
        library.readstat_label_double_value(labels, c_double(1), c_char_p(b"Placebo"))
        library.readstat_label_double_value(labels, c_double(2), c_char_p(b"Drug"))
        library.readstat_begin_writing_sas7bcat(writer, None)
        library.readstat_end_writing(writer)
