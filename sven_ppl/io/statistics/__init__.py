"""Files of association statistics: `columns` knows the programs, `text` parses, and `reading` gives z."""
